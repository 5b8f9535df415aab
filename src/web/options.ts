import { type Upload, wholeUpload } from '../kernel/body/upload.js';
import { copyHeaders, type HeaderMap } from '../kernel/messages/headers.js';
import { refuse } from '../kernel/options/checks.js';
import { optionTable, type Reader } from '../kernel/options/readers.js';
import type { Settings } from '../kernel/options/settings.js';
import { hasMethods, isTagged } from '../kernel/shapes.js';

/** Cloudflare Workers show redirects, and forbid no header. */
export const isBrowser = (): boolean =>
  (globalThis.navigator as Navigator | undefined)?.userAgent !== 'Cloudflare-Workers';

/** How many redirects a browser follows. */
const MOST_REDIRECTS = 20;

/** Node.js's options, each with the value, if any, that asks for what a browser does anyway. */
const NODE_ONLY = {
  allowAddress: undefined,
  balance: false,
  connectTimeout: undefined,
  cookieJar: false,
  decompress: true,
  dispatcher: undefined,
  http2: true,
  idleTimeout: undefined,
  keepAlive: true,
  localAddress: false,
  lookup: undefined,
  maxConnectionAge: undefined,
  maxHeaderSize: undefined,
  maxIdleConnections: undefined,
  proxy: false,
  proxyFromEnv: false,
  resume: false,
  saveTo: undefined,
  sink: undefined,
  socketPath: false,
  tcpKeepAlive: undefined,
  tls: undefined,
};

export function notOnTheWeb(what: string, advice = ''): TypeError {
  return new TypeError(`${what} cannot be used on the web${advice && `; ${advice}`}`);
}

const refusing = Object.entries(NODE_ONLY).map(([name, harmless]): [string, Reader] => [
  name,
  (_settings, value) => {
    if (value !== harmless) throw notOnTheWeb(name);
  },
]);

function readCache(settings: Settings, value: unknown): void {
  if (typeof value !== 'boolean')
    refuse('cache', 'true or false on the web, where the browser does the caching', value);
  settings.usesCache = value;
  settings.cacheMode = value ? 'default' : 'no-store';
}

export const WEB_OPTIONS = optionTable({ ...Object.fromEntries(refusing), cache: readCache }, {}, {});

export function checkSettings(settings: Settings, base: Settings): void {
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
