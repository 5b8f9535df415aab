import type { BodyTarget } from '../body/writer.js';
import type { HeaderMap, Spellings } from '../model/headers.js';
import type { CookieJarLike, SignalLike } from '../model/options.js';
import type { ProxyServer } from '../model/proxy.js';
import type { RequestOptions, SharedOptions } from '../model/request.js';
import { hasMethods } from '../model/shapes.js';
import type { TlsSettings } from '../model/tls.js';
import type { Upload } from '../model/upload.js';
import { VERSION } from '../model/version.js';
import { checkBoolean, checkCount, checkFunction, checkLimit, checkTimeout, refuse } from './checks.js';
import { mergeHeaders } from './headers.js';
import { EnvProxies } from './proxy-env.js';
import { parseProxy } from './proxy.js';
import { readRetry, type RetryPolicy } from './retry.js';
import { readTls } from './tls.js';
import { parseHttpUrl } from './url.js';

/**
 * A request's options, checked and copied. "No limit" is `Infinity` throughout.
 * Settings are layered by prototype (client, batch, request), so a queued request holds only what it changed.
 */
export interface Settings {
  timeout: number;
  connectTimeout: number;
  /** Undefined until set, because the default does not always limit the wait for a head. */
  stallTimeout: number | undefined;
  maxRedirects: number;
  proxy: ProxyServer | false | undefined;
  envProxies: EnvProxies | undefined;
  tls: TlsSettings | undefined;
  baseUrl: string | undefined;
  headers: HeaderMap;
  spellings: Spellings | undefined;
  /** Undefined until set, because the default depends on where the body goes. */
  maxResponseSize: number | undefined;
  failOnStatus: boolean;
  signal: SignalLike | undefined;
  beforeSend: SharedOptions['beforeSend'];
  priority: number;
  retry: RetryPolicy | undefined;
  hedgeAfter: number;
  decompress: boolean;
  onProgress: SharedOptions['onProgress'];
  cookieJar: CookieJarLike | undefined;
  allowAddress: SharedOptions['allowAddress'];
  method: string | undefined;
  query: string | undefined;
  upload: Upload | undefined;
  replaces: RequestOptions['replaces'];
  sink: RequestOptions['sink'];
  saveTo: string | undefined;
  /** A WHATWG Request given as input. Its signal follows the caller's only while the Request is alive. */
  fetchRequest: Request | undefined;
  /** The Fetch standard's `redirect: 'error'`. */
  refuseRedirects: boolean;
  /** The caller has a time limit of their own: it is a `client.fetch` with a signal. */
  timedByCaller: boolean;
  /** Where `client.stream` and `client.fetch` take the body. */
  bodyTarget: BodyTarget | undefined;
}

export const DEFAULT_STALL_TIMEOUT = 60_000;

export type Reader = (settings: Settings, value: unknown) => void;

export function defaultSettings(useEnvProxy: boolean): Settings {
  return {
    timeout: Infinity,
    connectTimeout: 10_000,
    stallTimeout: undefined,
    maxRedirects: 20,
    proxy: undefined,
    envProxies: useEnvProxy ? new EnvProxies(process.env) : undefined,
    tls: undefined,
    baseUrl: undefined,
    headers: { 'user-agent': `multiclient/${VERSION}`, accept: '*/*' },
    spellings: undefined,
    maxResponseSize: undefined,
    failOnStatus: false,
    signal: undefined,
    beforeSend: undefined,
    priority: 0,
    retry: undefined,
    hedgeAfter: Infinity,
    decompress: true,
    onProgress: undefined,
    cookieJar: undefined,
    allowAddress: undefined,
    method: undefined,
    query: undefined,
    upload: undefined,
    replaces: undefined,
    sink: undefined,
    saveTo: undefined,
    fetchRequest: undefined,
    refuseRedirects: false,
    timedByCaller: false,
    bodyTarget: undefined,
  };
}

export const SHARED_READERS: Record<keyof SharedOptions, Reader> = {
  timeout: (settings, value) => (settings.timeout = checkTimeout('timeout', value)),
  connectTimeout: (settings, value) => (settings.connectTimeout = checkTimeout('connectTimeout', value)),
  stallTimeout: (settings, value) => (settings.stallTimeout = checkTimeout('stallTimeout', value)),
  maxRedirects: (settings, value) => (settings.maxRedirects = checkCount('maxRedirects', value)),
  proxy: (settings, value) => (settings.proxy = value !== false && parseProxy('proxy', value)),
  proxyFromEnv: (settings, value) =>
    (settings.envProxies = checkBoolean('proxyFromEnv', value) ? new EnvProxies(process.env) : undefined),
  tls: (settings, value) => (settings.tls = readTls(value)),
  baseUrl: (settings, value) => (settings.baseUrl = parseHttpUrl('baseUrl', value).href),
  headers: mergeHeaders,
  maxResponseSize: (settings, value) => (settings.maxResponseSize = checkLimit('maxResponseSize', value)),
  failOnStatus: (settings, value) => (settings.failOnStatus = checkBoolean('failOnStatus', value)),
  signal: (settings, value) => (settings.signal = readSignal(value)),
  beforeSend: (settings, value) => (settings.beforeSend = checkFunction('beforeSend', value)),
  priority: (settings, value) =>
    (settings.priority =
      typeof value === 'number' && !Number.isNaN(value) ? value : refuse('priority', 'a number', value)),
  retry: (settings, value) => (settings.retry = readRetry(value)),
  hedgeAfter: (settings, value) => (settings.hedgeAfter = checkTimeout('hedgeAfter', value)),
  decompress: (settings, value) => (settings.decompress = checkBoolean('decompress', value)),
  onProgress: (settings, value) => (settings.onProgress = checkFunction('onProgress', value)),
  cookieJar: (settings, value) => (settings.cookieJar = readCookieJar(value)),
  allowAddress: (settings, value) =>
    (settings.allowAddress = checkFunction<(ip: string) => boolean>('allowAddress', value)),
};

/** Refuses options that cannot be honoured together, since dropping one of them would be unsafe. */
export function checkCombination(settings: Settings, hasDispatcher: boolean): void {
  if (settings.allowAddress && settings.proxy) throw new TypeError(GUARD_WITH_PROXY);
  if (!hasDispatcher) return;
  const clash =
    (settings.proxy && 'proxy') ||
    (settings.proxy !== false && settings.envProxies && 'proxyFromEnv') ||
    (settings.tls && 'tls') ||
    (settings.allowAddress && 'allowAddress');
  if (clash) throw new TypeError(`${clash} cannot be used with dispatcher, which makes its own connections`);
}

export const GUARD_WITH_PROXY = 'allowAddress cannot be used with a proxy, which chooses the address itself';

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
