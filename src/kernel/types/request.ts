import type { Bytes, PlatformDefaults, PlatformRequestOptions } from '../../platform.js';
import type { ErrorCode } from '../errors.js';
import type { HeadersInput, HeaderValue } from '../messages/headers.js';
import type { HttpResponse } from '../messages/response.js';
import type { BodyData, PlainOptions } from './options.js';
import type { Stats } from './stats.js';

// A request holds hooks, the hooks are shown errors, and an error holds its request. So these share a file.

/** A function that is checked as a method is, so that options with a `Context` still fit those without one. */
type Hook<Args extends unknown[], Value> = { hook(this: void, ...args: Args): Value }['hook'];

/** What `beforeSend` sees of one exchange. */
export interface OutgoingRequest<Context = unknown> {
  /** The request that this exchange belongs to. */
  readonly request: SubmittedRequest<Context>;
  /** Where this exchange goes. After a redirect it may be another origin: check before adding credentials. */
  readonly url: string;
  /** In upper case. */
  readonly method: string;
  /** With lower-case names. Changes apply to this exchange alone. */
  headers: Record<string, HeaderValue>;
  /** The bytes that are sent, to be read and not changed. Undefined if there are none, or they are streamed. */
  readonly body?: Bytes | undefined;
}

/** What an interceptor sees of a request. Pass a changed copy to `next`. */
export interface InterceptedRequest<Context = unknown> {
  /** Absolute, with the query. */
  url: string;
  /** In upper case. */
  method: string;
  /** With lower-case names. Cookies, a token from a function and `accept-encoding` are added later. */
  headers: Record<string, HeaderValue>;
  /** The encoded bytes. Undefined if there are none, or they are streamed. */
  body: Bytes | undefined;
  /** The request's `context`. */
  context: Context;
  /** The option of that name, if it was given. */
  limitKey: string | undefined;
  /** The option of that name. */
  cost: number;
  /** The option of that name. */
  priority: number;
}

/** A response that an interceptor makes by itself. */
interface OwnResponse {
  status: number;
  headers?: HeadersInput | undefined;
  body?: string | ArrayBuffer | ArrayBufferView | null | undefined;
}

/**
 * Runs once for each request, around its retries and redirects. `next` sends the request, or a changed copy, and may
 * be called any number of times. Return its response, or one of your own.
 */
export type Interceptor<Context = unknown> = Hook<
  [
    request: InterceptedRequest<Context>,
    next: Hook<
      [request?: Partial<Omit<InterceptedRequest<Context>, 'body'>> & Pick<RequestOptions, 'body'>],
      Promise<HttpResponse>
    >,
  ],
  OwnResponse | Response | PromiseLike<OwnResponse | Response>
>;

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
export interface RequestDefaults<Context = unknown> extends PlainOptions, PlatformDefaults<Context> {
  /**
   * Runs before each exchange, redirects and retries included, and may change its headers. It replaces the default
   * one, which it can run by calling `inherited`.
   */
  beforeSend?:
    Hook<[outgoing: OutgoingRequest<Context>, inherited: () => Promise<void>], unknown> | undefined;
  /** They run first to last, and add up: the client's, each `extend`'s, then the request's. */
  interceptors?: readonly Interceptor<Context>[] | undefined;
  /**
   * Asked about each response under `adaptive`. True: a refusal that is safe to resend, whatever its method. A number:
   * the same, after so many milliseconds. False: return it. Undefined: go by its status and headers.
   */
  isRefusal?: ((response: HttpResponse) => boolean | number | undefined) | undefined;
  /** How many times to try again, or the rules for it. Off by default. */
  retry?: number | RetryOptions<Context> | false | undefined;
  /** Called as body bytes move, like a `progress` listener for this request alone. */
  onProgress?(this: void, progress: Progress<Context>): void;
}

/** Everything that one request may carry beside its URL. */
export interface RequestOptions<Context = unknown> extends RequestDefaults<Context>, PlatformRequestOptions {
  /** Default GET, or POST with `body` or `json`. */
  method?: string | undefined;
  /**
   * Text, pairs or an object, appended to the URL's own query. Values are strings, numbers or booleans.
   * An array repeats its name, and `undefined` and `null` are left out.
   */
  query?: string | object | undefined;
  /** A value to send as JSON. */
  json?: unknown;
  /** The data to send, or a function that returns it afresh each time it must be sent. */
  body?: BodyData | (() => BodyData | Promise<BodyData>) | null | undefined;
  /** Anything of yours. It comes back as `request.context`. */
  context?: Context;
  /** A key. This request cancels the client's unfinished request with the same key. */
  replaces?: string | number | symbol | object | undefined;
  /** In `allSettled`, makes this request's failure fail the batch. */
  required?: boolean | undefined;
}

/** A request as one object. */
export interface RequestObject<Context = unknown> extends RequestOptions<Context> {
  /** An http or https URL, or one relative to `baseUrl`. */
  url: string | URL;
}

/** Anything that `request()` takes as its first argument. */
export type RequestInput<Context = unknown> = string | URL | RequestObject<Context> | Request;

/**
 * A request as it comes back in results: your own object if it was the only argument, and otherwise
 * `{ url, ...options }`.
 */
export interface SubmittedRequest<Context = unknown> extends RequestObject<Context> {
  /** Yours. Include `undefined` in the type if some requests carry none. */
  context: Context;
}

/** An attempt that went wrong, as `retry.when` and the `retry` event see it. */
export interface FailedAttempt<Context = unknown> {
  /** The request it belongs to. */
  request: SubmittedRequest<Context>;
  /** Which attempt this was: 1 for the first try. */
  attempt: number;
  /** The response, if the attempt got one. Of a streamed one, only an error's first 64 KiB are in its body. */
  response?: HttpResponse | undefined;
  /** The error, if the attempt did not get a whole response. */
  error?: RequestError<Context> | undefined;
}

/** When and how often a request is tried again. */
export interface RetryOptions<Context = unknown> {
  /** Retries after the first try. Default 2. */
  limit?: number | undefined;
  /**
   * The methods that may be retried. Default: GET, HEAD, PUT, DELETE, OPTIONS, TRACE and QUERY, and any other
   * if the request was never sent.
   */
  methods?: readonly string[] | undefined;
  /** The statuses that are retried. Default: 408, 429, 500, 502, 503, 504 and 529. */
  statuses?: readonly number[] | undefined;
  /**
   * The first backoff, default 250. It doubles with each retry, and a random half to whole of it is waited.
   * A function gets the number of the failed attempt, and what `when` gets, and returns the exact wait.
   */
  delay?: number | Hook<[attempt: number, failed: FailedAttempt<Context>], number> | undefined;
  /** The longest wait, default 60000. A response whose Retry-After is longer is returned instead. */
  maxDelay?: number | undefined;
  /**
   * Decides in place of the rules for errors and statuses; `undefined` leaves it to them. It is asked about
   * errors, statuses from 400 up and those in `statuses`, while `limit` and `methods` allow a retry.
   */
  when?(this: void, failed: FailedAttempt<Context>): boolean | undefined;
}

/** The payload of the `error` and `cancel` events, and the rejection of a handle's promise. */
export class RequestError<Context = unknown> extends Error {
  /** Why the request failed. With `'CANCELLED'`, `name` is `'AbortError'`. */
  readonly code: ErrorCode;
  /** Valid up to the moment of failure. */
  readonly stats: Stats;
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
    Object.defineProperty(this, 'request', { value: details.request });
    Object.defineProperty(this, 'response', { value: details.response });
  }

  /** What `JSON.stringify` writes: neither the request nor the cause, which may hold credentials. */
  toJSON(): { name: string; code: ErrorCode; message: string; stats: Stats } {
    // oxlint-disable-next-line typescript/no-misused-spread -- only the enumerable fields are wanted
    return { ...this, name: this.name, code: this.code, message: this.message, stats: this.stats };
  }
}
