import type { ErrorCode } from '../errors.js';
import type { HttpResponse } from '../messages/response.js';
import type { BodyData, KernelDefaults } from './options.js';
import type { Stats } from './stats.js';

/** A function that is checked as a method is, so that options with a `Context` still fit those without one. */
export type Hook<Args extends unknown[], Value> = { hook(this: void, ...args: Args): Value }['hook'];

/** The payload of the `progress` event and of `onProgress`. Bytes are counted as on the wire. */
export interface Progress<Context = unknown> {
  /** The request whose body moved. */
  request: SubmittedRequest<Context>;
  /** Whether it is the request's body or the response's. */
  direction: 'upload' | 'download';
  /** Bytes so far. */
  transferred: number;
  /** Bytes in all, if known. */
  total: number | undefined;
}

/** Options that a request may carry and a client or `extend` may give as defaults. Times are milliseconds. */
export interface RequestDefaults<Context = unknown> extends KernelDefaults<Context> {}

/** Everything that one request may carry beside its URL. */
export interface RequestOptions<Context = unknown> extends RequestDefaults<Context>, KernelRequestOptions {}

/** The options that every client takes for one request alone. Features add theirs to `RequestOptions`. */
export interface KernelRequestOptions {
  /** Default GET, or POST with `body` or `json`. */
  method?: string | undefined;
  /** A value to send as JSON. */
  json?: unknown;
  /** The data to send, or a function that returns it afresh each time it must be sent. */
  body?: BodyData | (() => BodyData | Promise<BodyData>) | null | undefined;
  /** A key. This request cancels the client's unfinished request with the same key. */
  replaces?: string | number | symbol | object | undefined;
}

/** A request as one object. */
export interface RequestObject<Context = unknown> extends RequestOptions<Context> {
  /** An http or https URL, or one relative to `baseUrl`. */
  url: string | URL;
}

/** Anything that `request()` takes as its first argument. */
export type RequestInput<Context = unknown, Only = unknown> =
  string | URL | (RequestObject<Context> & Only) | Request;

/**
 * A request as it comes back in results: your own object if it was the only argument, and otherwise
 * `{ url, ...options }`.
 */
export interface SubmittedRequest<Context = unknown> extends RequestObject<Context> {
  /** Yours. Include `undefined` in the type if some requests carry none. */
  context: Context;
}

/** Each entry point has a class of its own, and a program may use several. */
const BRAND = Symbol.for('multiclient.RequestError');

/** The payload of the `error` and `cancel` events, and the rejection of a handle's promise. */
export class RequestError<Context = unknown> extends Error {
  /** Why the request failed. With `'CANCELLED'`, `name` is `'AbortError'`. */
  readonly code: ErrorCode;
  /** Valid up to the moment of failure. */
  readonly stats: Stats;
  /** The status of the last response whose head arrived, if any. */
  declare readonly status?: number;
  /** The error underneath, or the reason for a cancel. */
  declare cause?: unknown;
  /** The request that failed. Not enumerable, so that logging the error does not log its credentials. */
  declare readonly request: SubmittedRequest<Context>;
  /** The last response whose head arrived, if any. Its body is empty unless that arrived whole. Not enumerable. */
  declare readonly response: HttpResponse | undefined;

  constructor(
    message: string,
    details: {
      code: ErrorCode;
      request: SubmittedRequest<Context>;
      stats: Stats;
      response?: HttpResponse | undefined;
      cause?: unknown;
    },
  ) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.name = details.code === 'CANCELLED' ? 'AbortError' : 'RequestError';
    this.code = details.code;
    this.stats = details.stats;
    if (details.response) this.status = details.response.status;
    Object.defineProperty(this, 'request', { value: details.request });
    Object.defineProperty(this, 'response', { value: details.response });
  }

  /** @internal */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return this === RequestError
      ? BRAND in Object(value)
      : Object.prototype.isPrototypeOf.call(this.prototype, value as object);
  }

  /** @internal */
  get [BRAND](): boolean {
    return true;
  }

  /** What `JSON.stringify` writes: neither the request nor the cause, which may hold credentials. */
  toJSON(): { name: string; code: ErrorCode; message: string; status?: number; stats: Stats } {
    // oxlint-disable-next-line typescript/no-misused-spread -- only the enumerable fields are wanted
    return { ...this, name: this.name, code: this.code, message: this.message, stats: this.stats };
  }
}
