import type { PlatformSettings } from '../../platform.js';
import type { Backend } from '../feature.js';
import type { Upload } from '../body/upload.js';
import type { BodyTarget } from '../body/writer.js';
import type { HeaderMap, Spellings } from '../messages/headers.js';
import type { SignalLike } from '../types/options.js';
import type { Interceptor, OutgoingRequest, RequestDefaults, RequestOptions } from '../types/request.js';
import type { TokenFunction } from '../../features/auth/index.js';
import type { RetryPolicy } from '../../features/retry/policy.js';

/**
 * A request's options, checked and copied. "No limit" is `Infinity` throughout.
 * Settings are layered by prototype (client, batch, request), so a queued request holds only what it changed.
 */
export interface Settings extends PlatformSettings {
  readonly backend: Backend;
  timeout: number;
  totalTimeout: number;
  connectTimeout: number;
  /** Undefined until set, because the default does not always limit the wait for a head. */
  stallTimeout: number | undefined;
  maxRedirects: number;
  baseUrl: string | undefined;
  /** Undefined until set, because a browser follows redirects with credentials only if told to. */
  sameOrigin: boolean | undefined;
  auth: string | TokenFunction | undefined;
  responseBody: NonNullable<RequestDefaults['responseBody']>;
  headers: HeaderMap;
  spellings: Spellings | undefined;
  /** Undefined until set, because the default depends on where the body goes. */
  maxResponseSize: number | undefined;
  failOnStatus: boolean;
  signal: SignalLike | undefined;
  beforeSend: ((outgoing: OutgoingRequest) => unknown) | undefined;
  interceptors: readonly Interceptor[] | undefined;
  isRefusal: RequestDefaults['isRefusal'];
  priority: number;
  limitKey: string | undefined;
  cost: number;
  retry: RetryPolicy | undefined;
  hedgeAfter: number;
  /** Undefined until set, because a cache turns it on. */
  dedupe: boolean | undefined;
  usesCache: boolean;
  credentials: RequestDefaults['credentials'];
  /** Set for a `client.fetch`: what a browser's own `fetch` is to be told. */
  fetchInit: RequestInit | undefined;
  /** The Fetch standard's `cache`. */
  cacheMode: Request['cache'];
  decompress: boolean;
  onProgress: RequestDefaults['onProgress'];
  method: string | undefined;
  query: string | undefined;
  upload: Upload | undefined;
  replaces: RequestOptions['replaces'];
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

export function defaultSettings(backend: Backend): Omit<Settings, keyof PlatformSettings> {
  return {
    backend,
    timeout: Infinity,
    totalTimeout: Infinity,
    connectTimeout: 10_000,
    stallTimeout: undefined,
    maxRedirects: 20,
    baseUrl: undefined,
    sameOrigin: undefined,
    auth: undefined,
    responseBody: 'keep',
    headers: {},
    spellings: undefined,
    maxResponseSize: undefined,
    failOnStatus: false,
    signal: undefined,
    beforeSend: undefined,
    interceptors: undefined,
    isRefusal: undefined,
    priority: 0,
    limitKey: undefined,
    cost: 1,
    retry: undefined,
    hedgeAfter: Infinity,
    dedupe: undefined,
    usesCache: false,
    credentials: undefined,
    fetchInit: undefined,
    cacheMode: 'default',
    decompress: true,
    onProgress: undefined,
    method: undefined,
    query: undefined,
    upload: undefined,
    replaces: undefined,
    required: false,
    fetchRequest: undefined,
    refuseRedirects: false,
    timedByCaller: false,
    bodyTarget: undefined,
  };
}
