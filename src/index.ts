export type { ConnectOptions } from './client/connect.js';
export { DnsCache, type DnsCacheOptions } from './client/dns-cache.js';
export { MultiClient } from './client/multi-client.js';
export type { RawConnection } from './client/raw-connection.js';
export { requestOnce } from './client/request-once.js';
export type { Requester } from './client/requester.js';
export type { EachOptions } from './collect/each.js';
export type { PullQueue } from './collect/pull-queue.js';
export type {
  ClientOptions,
  DispatcherLike,
  KeyLimits,
  RateLimit,
  TcpKeepAlive,
} from './model/client-options.js';
export type { ErrorCode } from './model/errors.js';
export type { HeaderValue, HeadersInput, ResponseHeaders } from './model/headers.js';
export type { Auth, BodyData, CookieJarLike, SignalLike } from './model/options.js';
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
} from './model/outcome.js';
export {
  type FailedAttempt,
  type OutgoingRequest,
  type Progress,
  type RequestDefaults,
  RequestError,
  type RequestInput,
  type RequestObject,
  type RequestOptions,
  type RetryOptions,
  type SubmittedRequest,
} from './model/request.js';
export type { HttpResponse, ResponseHead } from './model/response.js';
export type { StandardSchema } from './model/schema.js';
export type { Stats } from './model/stats.js';
export type { TlsOptions } from './model/tls.js';
export { isPublicAddress } from './network/public-address.js';
export { Form, type PartOptions } from './options/form.js';
