/// <reference lib="esnext.disposable" preserve="true" />
export { MultiClient, requestOnce } from './multi-client.js';
export type { Requester } from '../core/client/requester.js';
export type { EachOptions } from '../core/batches/each.js';
export type { PullQueue } from '../core/batches/pull-queue.js';
export type { ClientOptions, KeyLimits, RateLimit } from '../core/types/client-options.js';
export type { ErrorCode } from '../core/errors.js';
export type { HeaderValue, HeadersInput, ResponseHeaders } from '../core/messages/headers.js';
export type { Auth, BodyData, SignalLike } from '../core/types/options.js';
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
} from '../core/types/outcome.js';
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
} from '../core/types/request.js';
export type { HttpResponse, ResponseHead } from '../core/messages/response.js';
export type { StandardSchema } from '../core/messages/schema.js';
export type { Stats } from '../core/types/stats.js';
