export type { ConnectOptions } from './node/connect/connect.js';
export { DnsCache, type DnsCacheOptions } from './node/dns-cache.js';
export { MultiClient } from './node/multi-client.js';
export type { RawConnection } from './node/connect/raw-connection.js';
export { requestOnce } from './node/request-once.js';
export type { Requester } from './core/client/requester.js';
export type { EachOptions } from './core/batches/each.js';
export type { PullQueue } from './core/batches/pull-queue.js';
export type { ClientOptions, KeyLimits, RateLimit } from './core/types/client-options.js';
export type {
  CacheOptions,
  CacheStore,
  CookieJarLike,
  DispatcherLike,
  TcpKeepAlive,
} from './node/options/types.js';
export type { ErrorCode } from './core/errors.js';
export type { HeaderValue, HeadersInput, ResponseHeaders } from './core/messages/headers.js';
export type { Auth, BodyData, SignalLike } from './core/types/options.js';
export type {
  ClientEvents,
  Handle,
  Outcome,
  RedirectEvent,
  RequestState,
  Result,
  RetryEvent,
  StreamHandle,
  StreamResult,
  ThrottleEvent,
} from './core/types/outcome.js';
export {
  type FailedAttempt,
  type Interceptor,
  type OutgoingRequest,
  type Progress,
  type RequestDefaults,
  RequestError,
  type RequestInput,
  type RequestObject,
  type RequestOptions,
  type RetryOptions,
  type SubmittedRequest,
} from './core/types/request.js';
export type { HttpResponse, ResponseHead } from './core/messages/response.js';
export type { StandardSchema } from './core/messages/schema.js';
export type { Stats } from './core/types/stats.js';
export type { TlsOptions } from './node/network/tls-options.js';
export { isPublicAddress } from './node/network/public-address.js';
export { Form, type PartOptions } from './node/options/form.js';
