// For the options and members that the features add to these types.
import './features/index.js';
import './features/costs/index.js';
import './features/integrity/index.js';
import './node/files/index.js';

export type { Requester } from './kernel/requester.js';
export type { ClientOptions, KeyLimits, RateLimit } from './kernel/types/client-options.js';
export type { ErrorCode } from './kernel/errors.js';
export type { HeaderValue, HeadersInput, ResponseHeaders } from './kernel/messages/headers.js';
export type { BodyData, FetchLike, SignalLike } from './kernel/types/options.js';
export type {
  ClientEvents,
  Handle,
  Outcome,
  RedirectEvent,
  RequestState,
  Result,
  Waiting,
} from './kernel/types/outcome.js';
export {
  type Hook,
  type Progress,
  type RequestDefaults,
  RequestError,
  type RequestInput,
  type RequestObject,
  type RequestOptions,
  type SubmittedRequest,
} from './kernel/types/request.js';
export type { HttpResponse, ResponseHead } from './kernel/messages/response.js';
export type { StandardSchema } from './kernel/messages/schema.js';
export type { Stats } from './kernel/types/stats.js';
export type { ThrottleEvent } from './features/adaptive/index.js';
export type { Auth } from './features/auth/index.js';
export type { EachOptions, PullQueue } from './features/batches/index.js';
export type { OutgoingRequest } from './features/before-send/index.js';
export type { InterceptedRequest, Interceptor } from './features/interceptors/index.js';
export type { Page, PagesOptions } from './features/pages/index.js';
export type { Status } from './features/status/index.js';
export type { FailedAttempt, RetryEvent, RetryOptions } from './features/retry/index.js';
export type { ServerSentEvent, StreamHandle, StreamResult } from './features/streams/index.js';
export type { CacheOptions, CacheStore } from './node/cache/index.js';
export type { ConnectOptions } from './node/connect/connect.js';
export type { RawConnection } from './node/connect/raw-connection.js';
export type { SharedLimits } from './features/shared-limits/index.js';
export type { CookieJarLike } from './node/cookies/index.js';
export { DnsCache, type DnsCacheOptions } from './node/dns-cache.js';
export { MultiClient } from './node/multi-client.js';
export { isPublicAddress } from './node/network/public-address.js';
export type { TlsOptions } from './node/network/tls-options.js';
export { Form, type PartOptions } from './node/options/form.js';
export type { DispatcherLike, TcpKeepAlive } from './node/options/types.js';
export { requestOnce } from './node/request-once.js';
