export type { ConnectOptions } from './node/connect/connect.js';
export { DnsCache, type DnsCacheOptions } from './node/dns-cache.js';
export { MultiClient } from './node/multi-client.js';
export type { RawConnection } from './node/connect/raw-connection.js';
export { requestOnce } from './node/request-once.js';
export type { Requester } from './kernel/requester.js';
export type { EachOptions } from './features/batches/each.js';
export type { PullQueue } from './features/batches/pull-queue.js';
export type { ClientOptions, KeyLimits, RateLimit } from './kernel/types/client-options.js';
export type {
  CacheOptions,
  CacheStore,
  CookieJarLike,
  DispatcherLike,
  TcpKeepAlive,
} from './node/options/types.js';
export type { ErrorCode } from './kernel/errors.js';
export type { HeaderValue, HeadersInput, ResponseHeaders } from './kernel/messages/headers.js';
export type { Auth, BodyData, SignalLike } from './kernel/types/options.js';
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
} from './kernel/types/outcome.js';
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
} from './kernel/types/request.js';
export type { HttpResponse, ResponseHead } from './kernel/messages/response.js';
export type { StandardSchema } from './kernel/messages/schema.js';
export type { Stats } from './kernel/types/stats.js';
export type { TlsOptions } from './node/network/tls-options.js';
export { isPublicAddress } from './node/network/public-address.js';
export { Form, type PartOptions } from './node/options/form.js';
