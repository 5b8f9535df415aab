import type { FailedAttempt, Progress, RequestError, SubmittedRequest } from './request.js';
import type { HttpResponse } from './response.js';
import type { Stats } from './stats.js';

/** A request that got its response: the `response` event's payload and the value of a handle's promise. */
export interface Result<Context = unknown> {
  request: SubmittedRequest<Context>;
  response: HttpResponse;
  stats: Stats;
  /** Never set. It is declared so that checking `error` narrows an `Outcome`. */
  error?: undefined;
}

/** How a request ended. Checking `error` narrows it, also when destructured. */
export type Outcome<Context = unknown> =
  | Result<Context>
  | { request: SubmittedRequest<Context>; error: RequestError<Context>; stats: Stats; response?: undefined };

/** A request's place in its life. One that waits to be retried is `'queued'` again. */
export type RequestState = 'queued' | 'running' | 'done' | 'failed' | 'cancelled';

/** One request, to await or cancel. */
export interface Handle<Context = unknown> extends Pick<
  Promise<Result<Context>>,
  'then' | 'catch' | 'finally'
> {
  /** Made when first asked for, so a handle that nobody awaits never rejects unhandled. */
  readonly promise: Promise<Result<Context>>;
  /** The same object as in this request's events. */
  readonly request: SubmittedRequest<Context>;
  /** Where the request is now. */
  readonly state: RequestState;
  /** Ends the request at once, with `reason` as the error's `cause`. Returns false if it had already ended. */
  cancel(reason?: unknown): boolean;
}

/** The payload of the `redirect` event. */
export interface RedirectEvent<Context = unknown> {
  request: SubmittedRequest<Context>;
  /** The redirect's status. */
  status: number;
  /** The URL that answered with it. */
  from: string;
  /** The URL that is asked next. */
  to: string;
}

/** The payload of the `retry` event. */
export interface RetryEvent<Context = unknown> extends FailedAttempt<Context> {
  /** Milliseconds until the request joins the queue again. */
  delay: number;
}

/** A client's events. Every request ends in exactly one of `response`, `error` and `cancel`. */
export interface ClientEvents<Context = unknown> {
  /** A whole response arrived, with any status. */
  response: [result: Result<Context>];
  /** The request failed. Having no listener for it is harmless. */
  error: [error: RequestError<Context>];
  /** The request was cancelled. */
  cancel: [error: RequestError<Context>];
  /** The request left the queue for the first time. */
  start: [event: { request: SubmittedRequest<Context> }];
  /** A redirect is about to be followed. */
  redirect: [event: RedirectEvent<Context>];
  /** An attempt failed, and another will follow. */
  retry: [event: RetryEvent<Context>];
  /** Body bytes moved. */
  progress: [progress: Progress<Context>];
  /** The last unfinished request has ended. */
  idle: [];
}
