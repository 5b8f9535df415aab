/// <reference lib="esnext.disposable" preserve="true" />
export { MultiClient, requestOnce } from './multi-client.js';
export type { Requester } from '../kernel/requester.js';
export type { EachOptions } from '../features/batches/each.js';
export type { PullQueue } from '../features/batches/pull-queue.js';
export type { ClientOptions, KeyLimits, RateLimit } from '../kernel/types/client-options.js';
export type { ErrorCode } from '../kernel/errors.js';
export type { HeaderValue, HeadersInput, ResponseHeaders } from '../kernel/messages/headers.js';
export type { Auth, BodyData, SignalLike } from '../kernel/types/options.js';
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
} from '../kernel/types/outcome.js';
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
} from '../kernel/types/request.js';
export type { HttpResponse, ResponseHead } from '../kernel/messages/response.js';
export type { StandardSchema } from '../kernel/messages/schema.js';
export type { Stats } from '../kernel/types/stats.js';
