import { buffer } from 'node:stream/consumers';
import { Failure, ignore } from '../../kernel/errors.js';
import { sendingByFetch } from '../../kernel/own-fetches.js';
import { DECODED_BY_FETCH, type FetchRules } from '../../web/fetch-exchange.js';
import { exchangeFailure, failureToConnect } from './faults.js';
import { lengthOf, slices } from './outgoing-body.js';

/** How `sendThrough()` uses the global `fetch`, which is looked up anew because mocks replace it. */
export const MOCKED_FETCH: FetchRules = {
  httpVersion: '1.1',
  decodes: DECODED_BY_FETCH,
  async send({ href, method, payload }, init, onUpload) {
    const length = lengthOf(payload, init.headers);
    let body: Buffer | null = null;
    // A mock may answer without reading a stream, and the upload would never end.
    if (payload && length !== 0) {
      const watcher = { onUploadStart: ignore, onSlice: ignore, onUploadFailure: ignore };
      body = await buffer(slices(payload.data, length, watcher));
      onUpload(body.length, body.length);
      if (length !== undefined) init.headers['content-length'] = String(length);
    }
    const headers = Object.entries(init.headers).flatMap(([name, value]) =>
      [value ?? []].flat().map((item) => [name, item] as [string, string]),
    );
    return sendingByFetch.during(`${method} ${href}`, () =>
      fetch(href, { method, headers, body, redirect: 'manual', signal: init.signal }),
    );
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
    return failureToConnect(cause) ?? exchangeFailure(cause);
  },
};
