import type { BodyTarget } from '../body/writer.js';
import type { HeaderMap, Spellings } from '../messages/headers.js';
import type { CookieJarLike, SignalLike } from '../types/options.js';
import type { ProxyServer } from '../../node/network/proxy.js';
import type { OutgoingRequest, RequestDefaults, RequestOptions } from '../types/request.js';
import type { TlsSettings } from '../../node/network/tls-options.js';
import type { Upload } from '../body/upload.js';
import { VERSION } from '../version.js';
import type { TokenFunction } from './auth.js';
import { EnvProxies } from '../../node/options/proxy-env.js';
import type { RetryPolicy } from './retry.js';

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
  sameOrigin: boolean;
  auth: string | TokenFunction | undefined;
  socketPath: string | undefined;
  localAddress: string | undefined;
  responseBody: NonNullable<RequestDefaults['responseBody']>;
  headers: HeaderMap;
  spellings: Spellings | undefined;
  /** Undefined until set, because the default depends on where the body goes. */
  maxResponseSize: number | undefined;
  failOnStatus: boolean;
  signal: SignalLike | undefined;
  beforeSend: ((outgoing: OutgoingRequest) => unknown) | undefined;
  priority: number;
  limitKey: string | undefined;
  cost: number;
  retry: RetryPolicy | undefined;
  hedgeAfter: number;
  decompress: boolean;
  onProgress: RequestDefaults['onProgress'];
  cookieJar: CookieJarLike | undefined;
  allowAddress: RequestDefaults['allowAddress'];
  method: string | undefined;
  query: string | undefined;
  upload: Upload | undefined;
  replaces: RequestOptions['replaces'];
  sink: RequestOptions['sink'];
  saveTo: string | undefined;
  resume: boolean;
  required: boolean;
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
    sameOrigin: false,
    auth: undefined,
    socketPath: undefined,
    localAddress: undefined,
    responseBody: 'keep',
    headers: { 'user-agent': `multiclient/${VERSION}`, accept: '*/*' },
    spellings: undefined,
    maxResponseSize: undefined,
    failOnStatus: false,
    signal: undefined,
    beforeSend: undefined,
    priority: 0,
    limitKey: undefined,
    cost: 1,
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
    resume: false,
    required: false,
    fetchRequest: undefined,
    refuseRedirects: false,
    timedByCaller: false,
    bodyTarget: undefined,
  };
}
