import type { HttpResponse } from '../messages/response.js';
import type { StandardSchema } from '../messages/schema.js';
import type { Progress, RequestError, SubmittedRequest } from './request.js';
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

/** Why a request is queued. */
export interface Waiting {
  /**
   * - `'paused'`: by `pause()`.
   * - `'concurrency'`: all slots are taken, overall or under its key.
   * - `'rate'`: a rate that the program has set.
   * - `'pace'`: a limit that the client has learned.
   * - `'quota'`: one that the server has announced, or its Retry-After.
   * - `'outage'`: its server is down.
   * - `'backoff'`: its last try has failed.
   * - `'token'`: the function in `auth` has not returned.
   * - `'hook'`: an interceptor or a store.
   */
  reason: 'paused' | 'concurrency' | 'rate' | 'pace' | 'quota' | 'outage' | 'backoff' | 'token' | 'hook';
  /** Milliseconds until that ends, if known. Requests that are ahead of it then go first. */
  wait: number | undefined;
}

/** Rules out the handle of a stream, which has no whole body. */
type InMemory<Value> = Value extends { body: unknown } ? never : unknown;

/** One request, to await or cancel. It can be given wherever a `Promise` is wanted. */
export interface Handle<Context = unknown, Value = Result<Context>> extends Pick<
  Promise<Value>,
  'then' | 'catch' | 'finally' | typeof Symbol.toStringTag
> {
  /** Made when first asked for, so a handle that nobody awaits never rejects unhandled. */
  readonly promise: Promise<Value>;
  /** The same object as in this request's events. */
  readonly request: SubmittedRequest<Context>;
  /** Where the request is now. */
  readonly state: RequestState;
  /** Why it is queued. Undefined if it is not. */
  readonly waiting: Waiting | undefined;
  /** Higher starts first. Setting it moves a request that is waiting. */
  priority: number;
  /**
   * The body as JSON, or undefined for a 204 or 205. It rejects with `HTTP_STATUS` from 400 up, and with `INVALID_BODY`
   * if the body does not parse. Called in the same turn as the request, it asks for JSON, and those failures are the
   * request's outcome.
   */
  json<T = unknown>(this: InMemory<Value>): Promise<T>;
  /** The same, checked by a schema and typed from it. */
  json<Output>(this: InMemory<Value>, schema: StandardSchema<Output>): Promise<Output>;
  /** The body as text. It rejects with `HTTP_STATUS` from 400 up. */
  text(this: InMemory<Value>): Promise<string>;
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
  /** A store has failed or is too slow, and requests go on without it. It comes at most once a second. */
  storeError: [event: { error: unknown }];
  /** Body bytes moved. */
  progress: [progress: Progress<Context>];
  /** `client.counts` has changed. It comes at most once in a turn of the event loop. */
  counts: [counts: { queued: number; running: number }];
  /** The last unfinished request has ended. */
  idle: [];
}
