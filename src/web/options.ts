import { type Upload, wholeUpload } from '../kernel/body/upload.js';
import type { Feature } from '../kernel/feature.js';
import { copyHeaders, type HeaderMap } from '../kernel/messages/headers.js';
import { refuse } from '../kernel/options/checks.js';
import type { Settings } from '../kernel/options/settings.js';
import { hasMethods, isTagged } from '../kernel/shapes.js';

/** A browser hides redirects, and forbids some headers. Node.js, Deno and Cloudflare Workers do neither. */
export const isBrowser = (): boolean =>
  'document' in globalThis ||
  'importScripts' in globalThis ||
  globalThis.navigator?.product === 'ReactNative';

/** How many redirects a browser follows. */
const MOST_REDIRECTS = 20;

export function notOnTheWeb(what: string, advice = ''): TypeError {
  return new TypeError(`${what} cannot be used on the web${advice && `; ${advice}`}`);
}

declare module '../kernel/types/request.js' {
  interface RequestDefaults<Context> {
    /** The browser does the caching. False goes past its cache, and true also turns `dedupe` on. */
    cache?: boolean | undefined;
  }
}

function readCache(settings: Settings, value: unknown): void {
  if (typeof value !== 'boolean')
    refuse('cache', 'true or false on the web, where the browser does the caching', value);
  settings.usesCache = value;
  settings.cacheMode = value ? 'default' : 'no-store';
}

/** The options that `fetch` has, or cannot honour. */
export const fetchOptions: Feature = {
  name: 'fetchOptions',
  options: { shared: { cache: readCache }, check: checkSettings },
  install: () => ({
    mayAnswer: isBeacon,
    links: [['guard', (request, next, call) => next({ ...request, isUrgent: true }, call), isBeacon]],
  }),
};

/** A page that is being left cannot wait for a slot. */
function isBeacon({ fetchInit, fetchRequest }: Settings): boolean {
  return Boolean(fetchInit?.keepalive ?? fetchRequest?.keepalive) && isBrowser();
}

function checkSettings(settings: Settings, base: Settings): void {
  const { maxRedirects, headers, fetchInit, fetchRequest } = settings;
  if (maxRedirects !== 0 && maxRedirects !== MOST_REDIRECTS && isBrowser())
    throw notOnTheWeb(`maxRedirects: ${maxRedirects}`, `a browser follows ${MOST_REDIRECTS} or none`);
  if ((fetchInit?.mode ?? fetchRequest?.mode) === 'no-cors')
    throw notOnTheWeb("mode: 'no-cors'", 'it hides the response');
  if (settings === base || headers !== base.headers) toHeaders(headers, settings);
}

/** Throws for a header that the browser would drop in silence. */
export function toHeaders(given: HeaderMap, { fetchInit }: Settings): Headers {
  const pairs = Object.entries(copyHeaders(given)).flatMap(([name, value]) =>
    [value!].flat().map((item): [string, string] => [name, item]),
  );
  const { headers } = new Request('http://localhost', { headers: pairs });
  // SDKs give `fetch` their names, and count on its dropping them.
  const [dropped] = pairs.find(([name]) => !headers.has(name) && !(fetchInit && name === 'user-agent')) ?? [];
  if (dropped) throw notOnTheWeb(`headers.${dropped}`, 'the browser forbids it');
  return headers;
}

/** The kinds of `body` that the browser reads by itself. Undefined for one that is no body. */
export function opaqueUpload(body: unknown): Upload | undefined {
  if (
    hasMethods<ReadableStream>(body, 'getReader') ||
    hasMethods<AsyncIterable<unknown>>(body, Symbol.asyncIterator)
  )
    throw notOnTheWeb('a stream as body', 'give a Blob');
  if (hasMethods<Blob>(body, 'stream', 'arrayBuffer'))
    return wholeUpload({ type: body.type || undefined, length: body.size, data: body });
  if (!isTagged<FormData>(body, 'FormData')) return undefined;
  const data = new FormData();
  // About that: only the browser knows the boundaries.
  let length = 0;
  for (const [name, value] of body) {
    data.append(name, value);
    length += name.length + (typeof value === 'string' ? value.length : value.size);
  }
  return wholeUpload({ type: undefined, length, data });
}
