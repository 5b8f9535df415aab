import { buffer } from 'node:stream/consumers';
import { Failure, ignore } from '../../kernel/errors.js';
import type { Settings } from '../../kernel/options/settings.js';
import { sendingByFetch } from '../../kernel/own-fetches.js';
import { RequestError } from '../../kernel/types/request.js';
import { VERSION } from '../../version.js';
import { DECODED_BY_FETCH, type FetchRules, initOf, urlFor } from '../../web/fetch-exchange.js';
import type { Bytes } from '../primitives/bytes.js';
import { currentTimers } from '../primitives/time.js';
import { exchangeFailure, failureToConnect } from './faults.js';
import { lengthOf, slices } from './outgoing-body.js';

export const DEFAULT_HEADERS = { 'user-agent': `multiclient/${VERSION}`, accept: '*/*' };

/**
 * A given `fetch` has defaults of its own, and gets the same headers as it would from the web build: SvelteKit reuses
 * the server's response in the browser only if they match. Those that `beforeSend` has seen stay, as it may have signed them.
 */
function withoutDefaults(headers: [string, string][], { backend, beforeSend, hasAccept }: Settings): Headers {
  const defaults: Record<string, string | undefined> = {
    ...DEFAULT_HEADERS,
    'accept-encoding': backend.acceptEncoding,
  };
  if (hasAccept) defaults.accept = undefined;
  return new Headers(beforeSend ? headers : headers.filter(([name, value]) => value !== defaults[name]));
}

/** How the `fetch` option is used, and by `sendThrough()` the global one, which is looked up anew because mocks replace it. */
export const FETCH_RULES: FetchRules = {
  httpVersion: '1.1',
  get startsAtOnce() {
    return currentTimers().fake;
  },
  decodes: DECODED_BY_FETCH,
  async send({ href, method, payload, settings }, init, onUpload) {
    const length = lengthOf(payload, init.headers);
    let body: Bytes | null = null;
    // A mock may answer without reading a stream, and the upload would never end.
    if (payload && length !== 0) {
      const watcher = { onUploadStart: ignore, onSlice: ignore, onUploadFailure: ignore };
      body = await buffer(slices(payload.data, length, watcher));
      onUpload(body.length, body.length);
      if (length !== undefined && !settings.fetch) init.headers['content-length'] = String(length);
    }
    const headers = Object.entries(init.headers).flatMap(([name, value]) =>
      [value ?? []].flat().map((item) => [name, item] as [string, string]),
    );
    const all = { method, headers, body, redirect: 'manual', signal: init.signal } as const;
    const { fetch: given } = settings;
    if (!given) return sendingByFetch.during(`${method} ${href}`, () => fetch(href, all));
    return given(urlFor(href), { ...initOf(settings), ...all, headers: withoutDefaults(headers, settings) });
  },
  // A stub's body may be a Node.js stream, and may yield text.
  async *chunksOf(response) {
    const { body } = response;
    if (body) for await (const chunk of body as AsyncIterable<Uint8Array>) yield Buffer.from(chunk);
    else if (body === undefined) yield Buffer.from(await response.arrayBuffer());
  },
  // Node.js's `fetch` keeps the telling error in `cause`.
  failureOf(error) {
    const cause = error instanceof Failure ? error : ((error as Error | undefined)?.cause ?? error);
    // Another client's `fetch` has named the failure already.
    if (cause instanceof RequestError) return new Failure(cause.code, cause.message, cause);
    return failureToConnect(cause) ?? exchangeFailure(cause);
  },
};
