import { memoryUpload } from '../../kernel/body/upload.js';
import { checkObject, checkPairs, refuse } from '../../kernel/options/checks.js';
import type { Options } from '../../kernel/options/layers.js';
import type { Settings } from '../../kernel/options/settings.js';
import { hasMethods, isTagged } from '../../kernel/shapes.js';
import type { RequestOptions } from '../../kernel/types/request.js';
import { isArrayBuffer } from '../../platform.js';

/** The arguments of a `fetch`, as a request of ours. */
export interface FetchCall {
  readonly input: unknown;
  readonly options: RequestOptions;
  readonly fixed: Partial<Settings>;
  readonly method: string;
  readonly signal: AbortSignal | undefined;
  readonly integrity: string;
}

const FORM_TYPE = 'application/x-www-form-urlencoded;charset=UTF-8';
const HTTP_SPACE = /^[\t\n\r ]+|(?<![\t\n\r ])[\t\n\r ]+$/g;

/** Converts as the Fetch standard does, and throws a TypeError where it does. */
export function readFetch(given: unknown, init: RequestInit & { cache?: Request['cache'] }): FetchCall {
  const { headers, body = null, redirect, credentials, referrer, referrerPolicy, keepalive } = init;
  // For the `fetch` of Next.js and of Cloudflare Workers.
  const { next, cf } = init as Options;
  const request = isTagged<Request>(given, 'Request') ? given : undefined;
  const method = textOf(init.method ?? request?.method ?? 'GET').toUpperCase();
  const mode = redirect ?? request?.redirect ?? 'follow';
  const signal = (init.signal === undefined ? request?.signal : init.signal) ?? undefined;
  if ((body ?? request?.body ?? null) !== null && (method === 'GET' || method === 'HEAD')) {
    throw new TypeError(`A ${method} request cannot have a body`);
  }
  if (!['follow', 'manual', 'error'].includes(mode)) refuse('redirect', 'follow, manual or error', mode);

  const { integrity, ...own } = checkObject('init.multiclient', init.multiclient ?? {});
  for (const name of ['method', 'body', 'json'])
    if (own[name] !== undefined)
      throw new TypeError(`init.multiclient cannot have ${name}; give init a method and a body`);
  if (own.failOnStatus)
    throw new TypeError('init.multiclient cannot have failOnStatus; fetch returns every status');
  const options: RequestOptions = { ...own, method };
  if (headers)
    options.headers = {
      ...Object.fromEntries(checkPairs('headers', own.headers ?? {})),
      ...readFetchHeaders(headers),
    };
  if (body !== null) options.body = isBody(body) ? body : textOf(body);
  if (init.signal) options.signal = init.signal;
  if (mode === 'manual') options.maxRedirects = 0;
  // What `init` gives takes the place of a Request's own, and is not merged with it.
  const replaced = {
    redirect: mode,
    integrity: '',
    headers: headers && [],
    signal: init.signal === undefined ? undefined : null,
    // Its own body may have been read.
    ...(body !== null && { method: 'POST', body: new Uint8Array() }),
  };
  const overrides = headers || init.signal !== undefined || redirect || body !== null || request?.integrity;
  const input = request && overrides ? new Request(request, replaced) : (request ?? urlOf(given));
  const fixed: Partial<Settings> = {
    failOnStatus: false,
    refuseRedirects: mode === 'error',
    timedByCaller: signal !== undefined,
    fetchInit: {
      credentials,
      mode: init.mode,
      referrer,
      referrerPolicy,
      keepalive,
      ...(next !== undefined && { next }),
      ...(cf !== undefined && { cf }),
    },
  };
  if (init.cache) fixed.cacheMode = init.cache;
  if (body instanceof URLSearchParams) fixed.upload = memoryUpload(String(body), FORM_TYPE);
  return {
    input,
    options,
    fixed,
    method,
    signal,
    integrity: textOf(init.integrity ?? integrity ?? request?.integrity ?? ''),
  };
}

function urlOf(given: unknown): unknown {
  return given instanceof URL || (typeof given === 'object' && given !== null && 'url' in given)
    ? given
    : textOf(given);
}

/** Repeated names are joined. Unlike in `fetch`, `undefined` removes a header, as it does in any request. */
function readFetchHeaders(headers: unknown): Record<string, string | undefined> {
  const fields = new Map<string, [string, string | undefined]>();
  for (const [name, value] of checkPairs('headers', headers)) {
    const key = name.toLowerCase();
    const [spelling = name, earlier] = fields.get(key) ?? [];
    const text = value === undefined ? undefined : textOf(value).replaceAll(HTTP_SPACE, '');
    const joined =
      earlier === undefined || text === undefined
        ? text
        : `${earlier}${key === 'cookie' ? ';' : ','} ${text}`;
    fields.set(key, [spelling, joined]);
  }
  return Object.fromEntries(fields.values());
}

function isBody(value: unknown): value is RequestOptions['body'] {
  if (typeof value !== 'object') return typeof value === 'function';
  const isBytes = ArrayBuffer.isView(value) || isArrayBuffer(value);
  const isForm = value instanceof URLSearchParams || isTagged(value, 'FormData');
  return (
    isBytes ||
    isForm ||
    hasMethods<Blob>(value, 'stream') ||
    hasMethods<AsyncIterable<unknown>>(value, Symbol.asyncIterator)
  );
}

function textOf(value: unknown): string {
  return String(value);
}
