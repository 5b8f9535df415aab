import type { EachOptions } from '../batches/each.js';
import type { PullQueue } from '../batches/pull-queue.js';
import type { Handle, Outcome, Result, StreamHandle } from '../types/outcome.js';
import type { RequestDefaults, RequestInput, RequestOptions } from '../types/request.js';

/** An array as long as `List`, so that a literal list's outcomes can be destructured. */
type OnePer<List, T> = List extends readonly unknown[] ? { -readonly [Index in keyof List]: T } : T[];

/** The ways to send requests: what a `MultiClient` and the result of its `extend` have in common. */
export interface Requester<Context = unknown> {
  /**
   * Submits a request. It neither throws nor emits before it returns: a bad URL or option fails this one
   * request with `INVALID_REQUEST`. The options are read now, and later changes to them have no effect.
   */
  request<C extends Context = Context>(input: RequestInput<C>, options?: RequestOptions<C>): Handle<C>;

  /** The results, in input order. The first failure rejects, and cancels the rest of this batch. */
  all<C extends Context = Context, List extends Iterable<unknown> | [] = Iterable<unknown>>(
    inputs: List & Iterable<RequestInput<C>>,
    options?: RequestOptions<C>,
  ): Promise<OnePer<List, Result<C>>>;

  /** The outcomes, in input order. Only an input with `required: true` fails the batch, as in `all`. */
  allSettled<C extends Context = Context, List extends Iterable<unknown> | [] = Iterable<unknown>>(
    inputs: List & Iterable<RequestInput<C>>,
    options?: RequestOptions<C>,
  ): Promise<OnePer<List, Outcome<C>>>;

  /**
   * The outcomes as they finish. Inputs are pulled only as outcomes are taken, so the source may be endless.
   * Leaving the loop, or an error from the source, cancels what is outstanding.
   */
  each<C extends Context = Context>(
    inputs: Iterable<RequestInput<C>> | AsyncIterable<RequestInput<C>>,
    options?: EachOptions<C>,
  ): AsyncIterableIterator<Outcome<C>>;

  /** A new pull queue: add requests at any time, and take their outcomes when you are ready. */
  queue<C extends Context = Context>(): PullQueue<C>;

  /**
   * Submits a request whose body is read as it comes. The promise resolves at the final response's head, after any
   * redirects and retries. Read the body to its end, or destroy it.
   */
  stream<C extends Context = Context>(input: RequestInput<C>, options?: RequestOptions<C>): StreamHandle<C>;

  /** A bound function with the signature of the WHATWG `fetch`, for SDKs that take one. */
  readonly fetch: (input: string | URL | Request, init?: RequestInit) => Promise<Response>;

  /**
   * Another layer of defaults, which shares the client's queue, limits, connections and events, and needs no
   * closing. Throws a `TypeError` that names the option, if one is unknown or has a bad value.
   */
  extend(defaults: RequestDefaults<Context>): Requester<Context>;
}
