import { isIP } from 'node:net';
import { ignore } from '../errors.js';
import { TOKEN } from '../messages/headers.js';
import type { CookieJarLike, SignalLike } from '../types/options.js';
import type { RequestDefaults, RequestOptions } from '../types/request.js';
import { hasMethods } from '../shapes.js';
import { readAuth } from './auth.js';
import { jsonUpload, toUpload } from './body.js';
import {
  checkBoolean,
  checkCount,
  checkFunction,
  checkLimit,
  checkPath,
  checkText,
  checkTimeout,
  refuse,
} from './checks.js';
import { mergeHeaders } from './headers.js';
import { EnvProxies } from '../../node/options/proxy-env.js';
import { parseProxy } from '../../node/options/proxy.js';
import { readRetry } from './retry.js';
import type { Settings } from './settings.js';
import { readSink } from '../../node/options/sink.js';
import { readTls } from '../../node/options/tls.js';
import { parseHttpUrl, readQuery } from './url.js';

export type Reader = (settings: Settings, value: unknown) => void;

export const SHARED_READERS: Record<keyof RequestDefaults, Reader> = {
  timeout: (settings, value) => (settings.timeout = checkTimeout('timeout', value)),
  connectTimeout: (settings, value) => (settings.connectTimeout = checkTimeout('connectTimeout', value)),
  stallTimeout: (settings, value) => (settings.stallTimeout = checkTimeout('stallTimeout', value)),
  maxRedirects: (settings, value) => (settings.maxRedirects = checkCount('maxRedirects', value)),
  proxy: (settings, value) => (settings.proxy = value !== false && parseProxy('proxy', value)),
  proxyFromEnv: (settings, value) =>
    (settings.envProxies = checkBoolean('proxyFromEnv', value) ? new EnvProxies(process.env) : undefined),
  tls: (settings, value) => (settings.tls = readTls(value)),
  baseUrl: (settings, value) => (settings.baseUrl = parseHttpUrl('baseUrl', value).href),
  sameOrigin: (settings, value) => (settings.sameOrigin = checkBoolean('sameOrigin', value)),
  auth: (settings, value) => (settings.auth = readAuth(value)),
  socketPath: (settings, value) =>
    (settings.socketPath = value === false ? undefined : checkText('socketPath', value)),
  localAddress: (settings, value) => (settings.localAddress = readLocalAddress(value)),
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
  priority: (settings, value) =>
    (settings.priority =
      typeof value === 'number' && !Number.isNaN(value) ? value : refuse('priority', 'a number', value)),
  limitKey: (settings, value) => (settings.limitKey = checkText('limitKey', value)),
  cost: (settings, value) =>
    (settings.cost =
      typeof value === 'number' && value >= 0 && value < Infinity
        ? value
        : refuse('cost', 'a number, 0 or more', value)),
  retry: (settings, value) => (settings.retry = readRetry(value)),
  hedgeAfter: (settings, value) => (settings.hedgeAfter = checkTimeout('hedgeAfter', value)),
  decompress: (settings, value) => (settings.decompress = checkBoolean('decompress', value)),
  onProgress: (settings, value) => (settings.onProgress = checkFunction('onProgress', value)),
  cookieJar: (settings, value) => (settings.cookieJar = readCookieJar(value)),
  allowAddress: (settings, value) =>
    (settings.allowAddress = checkFunction<(ip: string) => boolean>('allowAddress', value)),
};

function readSignal(value: unknown): SignalLike | undefined {
  if (value === null) return undefined;
  return hasMethods<SignalLike>(value, 'addEventListener', 'removeEventListener') &&
    typeof value.aborted === 'boolean'
    ? value
    : refuse('signal', 'an AbortSignal', value);
}

function readCookieJar(value: unknown): CookieJarLike | undefined {
  if (value === false) return undefined;
  return hasMethods<CookieJarLike>(value, 'getCookieString', 'setCookie')
    ? value
    : refuse('cookieJar', 'a tough-cookie CookieJar or false', value);
}

const REQUEST_READERS: Record<Exclude<keyof RequestOptions, keyof RequestDefaults>, Reader> = {
  method: (settings, value) => (settings.method = readMethod(value)),
  query: (settings, value) => (settings.query = readQuery(value)),
  json: (settings, value) => (settings.upload = jsonUpload(value)),
  body: (settings, value) => (settings.upload = value === null ? undefined : toUpload(value)),
  replaces: (settings, value) => (settings.replaces = value ?? undefined),
  sink: (settings, value) => (settings.sink = readSink(value)),
  saveTo: (settings, value) => (settings.saveTo = checkPath('saveTo', value)),
  resume: (settings, value) => (settings.resume = checkBoolean('resume', value)),
  required: (settings, value) => (settings.required = checkBoolean('required', value)),
  context: ignore,
};

/** Every option of a request. */
export const REQUEST_OPTIONS = new Map(Object.entries({ ...SHARED_READERS, ...REQUEST_READERS }));

function readMethod(value: unknown): string {
  if (typeof value !== 'string' || !TOKEN.test(value)) return refuse('method', 'an HTTP method', value);
  const method = value.toUpperCase();
  if (method === 'CONNECT')
    throw new TypeError('method cannot be CONNECT; use client.connect() for a tunnel');
  return method;
}

function readLocalAddress(value: unknown): string | undefined {
  if (value === false) return undefined;
  return typeof value === 'string' && isIP(value) ? value : refuse('localAddress', 'an IP address', value);
}

function readBeforeSend(value: unknown, inherited: Settings['beforeSend']): Settings['beforeSend'] {
  const hook = checkFunction<NonNullable<RequestDefaults['beforeSend']>>('beforeSend', value);
  return (outgoing) =>
    hook(outgoing, async () => {
      await inherited?.(outgoing);
    });
}
