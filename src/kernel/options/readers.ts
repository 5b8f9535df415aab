import type { PlatformClientOptions, PlatformDefaults, PlatformRequestOptions } from '../../platform.js';
import { ignore } from '../errors.js';
import { TOKEN } from '../messages/headers.js';
import { hasMethods } from '../shapes.js';
import type { SignalLike } from '../types/options.js';
import type { Interceptor, RequestDefaults, RequestOptions } from '../types/request.js';
import { readAuth } from '../../features/auth/index.js';
import { jsonUpload, toUpload } from './body.js';
import {
  checkArray,
  checkBoolean,
  checkCount,
  checkFunction,
  checkLimit,
  checkPriority,
  checkText,
  checkTimeout,
  refuse,
} from './checks.js';
import { CLIENT_READERS } from './client-settings.js';
import { mergeHeaders } from './headers.js';
import { readRetry } from '../../features/retry/policy.js';
import type { Settings } from './settings.js';
import { parseHttpUrl, readQuery } from './url.js';

export type Reader = (settings: Settings, value: unknown) => void;

const SHARED_READERS: Record<Exclude<keyof RequestDefaults, keyof PlatformDefaults>, Reader> = {
  timeout: (settings, value) => (settings.timeout = checkTimeout('timeout', value)),
  totalTimeout: (settings, value) => (settings.totalTimeout = checkTimeout('totalTimeout', value)),
  stallTimeout: (settings, value) => (settings.stallTimeout = checkTimeout('stallTimeout', value)),
  maxRedirects: (settings, value) => (settings.maxRedirects = checkCount('maxRedirects', value)),
  baseUrl: (settings, value) => (settings.baseUrl = parseHttpUrl('baseUrl', value).href),
  sameOrigin: (settings, value) => (settings.sameOrigin = checkBoolean('sameOrigin', value)),
  auth: (settings, value) => (settings.auth = readAuth(value)),
  responseBody: (settings, value) =>
    (settings.responseBody =
      value === 'keep' || value === 'drop' || value === 'skip'
        ? value
        : refuse('responseBody', "'keep', 'drop' or 'skip'", value)),
  headers: mergeHeaders,
  maxResponseSize: (settings, value) => (settings.maxResponseSize = checkLimit('maxResponseSize', value)),
  failOnStatus: (settings, value) => (settings.failOnStatus = checkBoolean('failOnStatus', value)),
  signal: (settings, value) => (settings.signal = readSignal(value)),
  beforeSend: (settings, value) => (settings.beforeSend = readBeforeSend(value, settings.beforeSend)),
  interceptors: (settings, value) => {
    const own = checkArray('interceptors', value).map((each) =>
      checkFunction<Interceptor>('each of interceptors', each),
    );
    if (own.length > 0) settings.interceptors = [...(settings.interceptors ?? []), ...own];
  },
  isRefusal: (settings, value) =>
    (settings.isRefusal = checkFunction<NonNullable<Settings['isRefusal']>>('isRefusal', value)),
  priority: (settings, value) => (settings.priority = checkPriority(value)),
  limitKey: (settings, value) => (settings.limitKey = checkText('limitKey', value)),
  cost: (settings, value) =>
    (settings.cost =
      typeof value === 'number' && value >= 0 && value < Infinity
        ? value
        : refuse('cost', 'a number, 0 or more', value)),
  retry: (settings, value) => (settings.retry = readRetry(value)),
  hedgeAfter: (settings, value) => (settings.hedgeAfter = checkTimeout('hedgeAfter', value)),
  dedupe: (settings, value) => (settings.dedupe = checkBoolean('dedupe', value)),
  credentials: (settings, value) =>
    (settings.credentials =
      value === 'omit' || value === 'same-origin' || value === 'include'
        ? value
        : refuse('credentials', "'omit', 'same-origin' or 'include'", value)),
  onProgress: (settings, value) => (settings.onProgress = checkFunction('onProgress', value)),
};

function readSignal(value: unknown): SignalLike | undefined {
  if (value === null) return undefined;
  return hasMethods<SignalLike>(value, 'addEventListener', 'removeEventListener') &&
    typeof value.aborted === 'boolean'
    ? value
    : refuse('signal', 'an AbortSignal', value);
}

const REQUEST_READERS: Record<
  Exclude<keyof RequestOptions, keyof RequestDefaults | keyof PlatformRequestOptions>,
  Reader
> = {
  method: (settings, value) => (settings.method = readMethod(value)),
  query: (settings, value) => (settings.query = readQuery(value)),
  json: (settings, value) => (settings.upload = jsonUpload(value)),
  body: (settings, value) =>
    (settings.upload = value === null ? undefined : toUpload(value, settings.backend)),
  replaces: (settings, value) => (settings.replaces = value ?? undefined),
  required: (settings, value) => (settings.required = checkBoolean('required', value)),
  context: ignore,
};

/** Every option, by where it may be given. */
export interface OptionTable {
  readonly request: ReadonlyMap<string, Reader>;
  /** Those of a request that may also be defaults. */
  readonly shared: ReadonlySet<string>;
  readonly client: ReadonlySet<string>;
}

/** The core's options with a platform's. */
export function optionTable(
  shared: Record<keyof PlatformDefaults, Reader>,
  request: Record<keyof PlatformRequestOptions, Reader>,
  client: Record<keyof PlatformClientOptions, unknown>,
): OptionTable {
  return {
    request: new Map(
      Object.entries<Reader>({ ...SHARED_READERS, ...shared, ...REQUEST_READERS, ...request }),
    ),
    shared: new Set(Object.keys({ ...SHARED_READERS, ...shared })),
    client: new Set(Object.keys({ ...CLIENT_READERS, ...client })),
  };
}

function readMethod(value: unknown): string {
  if (typeof value !== 'string' || !TOKEN.test(value)) return refuse('method', 'an HTTP method', value);
  const method = value.toUpperCase();
  if (method === 'CONNECT')
    throw new TypeError('method cannot be CONNECT; use client.connect() for a tunnel');
  return method;
}

function readBeforeSend(value: unknown, inherited: Settings['beforeSend']): Settings['beforeSend'] {
  const hook = checkFunction<NonNullable<RequestDefaults['beforeSend']>>('beforeSend', value);
  return (outgoing) =>
    hook(outgoing, async () => {
      await inherited?.(outgoing);
    });
}
