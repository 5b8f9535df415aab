import type { HeadersInput, HeaderValue } from './headers.js';
import type { ResponseHead } from './response.js';
import type { RetryOptions } from './retry-options.js';
import type { TlsOptions } from './tls.js';

/** A native `AbortSignal`, or one from the `abort-controller` package. */
export interface SignalLike {
  readonly aborted: boolean;
  readonly reason?: unknown;
  addEventListener(type: 'abort', listener: () => void): void;
  removeEventListener(type: 'abort', listener: () => void): void;
}

/** The part of a tough-cookie `CookieJar` that the client uses. */
export interface CookieJarLike {
  getCookieString(url: string): Promise<string> | string;
  setCookie(cookie: string, url: string, options: { ignoreError: boolean }): unknown;
}

/** What `beforeSend` sees of one exchange. */
export interface OutgoingRequest {
  /** Where this exchange goes. After a redirect it may be another origin: check before adding credentials. */
  readonly url: string;
  /** In upper case. */
  readonly method: string;
  /** With lower-case names. Changes apply to this exchange alone. */
  headers: Record<string, HeaderValue>;
}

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

/** A body's data. Streams and async iterables can be sent only once; a `Form` any number of times. */
export type BodyData =
  | string
  | ArrayBuffer
  | ArrayBufferView
  | URLSearchParams
  | Blob
  | FormData
  | ReadableStream<Uint8Array | string>
  | AsyncIterable<Uint8Array | string>;

/** Options that a request may carry and a client may give as defaults. Times are milliseconds. */
export interface SharedOptions<Context = unknown> {
  /** For one attempt, from its start to its last byte, redirects included. Default 0: none. */
  timeout?: number | undefined;
  /** For DNS, TCP, a proxy's handshake and TLS together. Default 10000; 0: none. */
  connectTimeout?: number | undefined;
  /** For a spell with no byte either way, unless a sink causes it. Default 60000; 0: none. */
  stallTimeout?: number | undefined;
  /** Default 20. With 0, a redirect is returned as the response. */
  maxRedirects?: number | undefined;
  /** `host[:port]` (port 1080 if absent), or an http, https, socks5 or socks5h URL. `false` goes direct. */
  proxy?: string | URL | false | undefined;
  /**
   * Without `proxy`, follow `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy`.
   * Default: whether `NODE_USE_ENV_PROXY` is 1.
   */
  proxyFromEnv?: boolean | undefined;
  /** Node.js TLS options. A request's replace the client's as a whole. */
  tls?: TlsOptions | undefined;
  /** What relative URLs resolve against, by URL rules: end it with a slash to keep its last segment. */
  baseUrl?: string | URL | undefined;
  /** Merged over the client's, without regard to case. `undefined` removes one. */
  headers?: HeadersInput | undefined;
  /** In bytes, after decompression. Default 128 MiB in memory and none to a sink or file; 0: none. */
  maxResponseSize?: number | undefined;
  /** Fail with `HTTP_STATUS` on a status of 400 or more. Default false. */
  failOnStatus?: boolean | undefined;
  /** Cancels the request. One signal may serve any number of requests. */
  signal?: SignalLike | null | undefined;
  /** Runs before each exchange, redirects and retries included, and may change its headers. */
  beforeSend?: ((outgoing: OutgoingRequest) => unknown) | undefined;
  /** Higher starts first; equal ones start in order of arrival. Default 0. */
  priority?: number | undefined;
  /** How many times to try again, or the rules for it. Off by default. */
  retry?: number | RetryOptions<Context> | false | undefined;
  /** Send an idempotent request a second time if it has no response by then and a slot is free. 0: never. */
  hedgeAfter?: number | undefined;
  /** Ask for compressed responses and decode them. Default true. */
  decompress?: boolean | undefined;
  /** Called as body bytes move, like a `progress` listener for this request alone. */
  onProgress?(this: void, progress: Progress<Context>): void;
  /** A tough-cookie `CookieJar`, read and written on every hop. `false` turns the client's off. */
  cookieJar?: CookieJarLike | false | undefined;
  /** Decides which IP addresses may be connected to; see `isPublicAddress`. Not with a proxy. */
  allowAddress?: ((ip: string) => boolean) | undefined;
}

/** Everything that one request may carry beside its URL. */
export interface RequestOptions<Context = unknown> extends SharedOptions<Context> {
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
  /**
   * Where the body goes in place of memory. The stream is ended on success and destroyed on failure.
   * A function is called only once there is a response for it.
   */
  sink?: NodeJS.WritableStream | ((head: ResponseHead) => NodeJS.WritableStream) | undefined;
  /** A path where the body of a 2xx response appears, whole or not at all. */
  saveTo?: string | URL | undefined;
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
