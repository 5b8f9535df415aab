import type { HeadersInput } from '../messages/headers.js';
import type { Hook, Progress } from './request.js';

/** A native `AbortSignal`, or one from the `abort-controller` package. */
export interface SignalLike {
  readonly aborted: boolean;
  readonly reason?: unknown;
  addEventListener(type: 'abort', listener: () => void): void;
  removeEventListener(type: 'abort', listener: () => void): void;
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

/** A function like the WHATWG `fetch`, such as that of a framework, a service binding or a test. */
export type FetchLike = Hook<[url: string, init: RequestInit], Response | PromiseLike<Response>>;

/** The defaults that every client takes. Features add theirs to `RequestDefaults`. Times are milliseconds. */
export interface KernelDefaults<Context = unknown> {
  /** For one attempt, from its start to its last byte, redirects included. Default 0: none. */
  timeout?: number | undefined;
  /** From the call to the end: the queue, a token, interceptors, backoffs and all tries. Default 0: none. */
  totalTimeout?: number | undefined;
  /**
   * For a spell with no byte either way, unless a sink causes it; 0: none. The default, 60000, does not limit
   * the wait for a response's head if there is a `timeout` or a `totalTimeout`.
   */
  stallTimeout?: number | undefined;
  /** Default 20. With 0, a redirect is returned as the response. */
  maxRedirects?: number | undefined;
  /** What relative URLs resolve against, by URL rules: end it with a slash to keep its last segment. */
  baseUrl?: string | URL | undefined;
  /** What each URL is joined to as text, whatever slashes either has. An absolute URL is refused. In place of `baseUrl`. */
  prefixUrl?: string | URL | undefined;
  /**
   * Text, pairs or an object, appended to the URL's own query. Values are strings, numbers, booleans or dates.
   * An array repeats its name, and `undefined` and `null` are left out. Defaults add up, and a nearer name wins.
   */
  query?: string | object | undefined;
  /** Anything of yours. It comes back as `request.context`. */
  context?: Context | undefined;
  /** Sends each exchange through this function, in place of the client's own transport. `false` turns it off. */
  fetch?: FetchLike | false | undefined;
  /** Refuse a URL outside the origin of `baseUrl` or `prefixUrl`. Default false, but true in an `extend` that sets one. */
  sameOrigin?: boolean | undefined;
  /** `'drop'` reads the body and throws it away, and `'skip'` ends the request at the head. Default `'keep'`. */
  responseBody?: 'keep' | 'drop' | 'skip' | undefined;
  /** Merged over the client's, without regard to case. `undefined` removes one. */
  headers?: HeadersInput | undefined;
  /** In bytes, after decompression. Default 128 MiB in memory and none to a sink or file; 0: none. */
  maxResponseSize?: number | undefined;
  /** Fail with `HTTP_STATUS` on a status of 400 or more, or on those for which a function gives true. Default false. */
  failOnStatus?: boolean | ((status: number) => boolean) | undefined;
  /** Cancels the request. One signal may serve any number of requests. */
  signal?: SignalLike | null | undefined;
  /** Higher starts first; equal ones start in order of arrival. Default 0. */
  priority?: number | undefined;
  /** What the per-host limits count this request under, such as an API key or a tenant. Default: `URL.host`. */
  limitKey?: string | undefined;
  /** What a start takes from the rates, for APIs that count tokens or points. Default 1. */
  cost?: number | undefined;
  /** Whether a browser sends its cookies, as in `fetch`. Node.js ignores it. */
  credentials?: 'omit' | 'same-origin' | 'include' | undefined;
  /** Called as body bytes move, like a `progress` listener for this request alone. */
  onProgress?: Hook<[progress: Progress<Context>], void> | undefined;
}
