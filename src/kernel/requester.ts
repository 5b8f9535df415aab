import { gather } from '../features/batches/all.js';
import { type Batch, openBatch } from '../features/batches/batch.js';
import { type EachOptions, OutcomeIterator } from '../features/batches/each.js';
import { OutcomeQueue, type PullQueue } from '../features/batches/pull-queue.js';
import { fetchWith } from '../features/streams/fetch.js';
import { HeadHandle } from '../features/streams/stream-handle.js';
import type { Engine } from './kernel.js';
import { checkBoolean, checkObject, checkPositiveCount } from './options/checks.js';
import { readExtension } from './options/layers.js';
import type { Settings } from './options/settings.js';
import type { Handle, Outcome, Result, StreamHandle } from './types/outcome.js';
import type { RequestDefaults, RequestInput, RequestOptions } from './types/request.js';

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

/** The window of `each` when there is no `maxConcurrency` to derive it from. */
const UNLIMITED_WINDOW = 1024;

/** A layer of defaults over an engine. The engine does not know of it, so it is collected like any other object. */
export class EngineRequester {
  readonly #engine: Engine;
  readonly #how: { readonly base: Settings };

  constructor(engine: Engine, base: Settings) {
    this.#engine = engine;
    this.#how = { base };
  }

  request(input: unknown, options?: unknown): Handle {
    return this.#engine.submit(input, options, this.#how)!;
  }

  all(inputs: unknown, options?: RequestOptions): Promise<Outcome[]> {
    return gather(this.#batch(options), inputs, () => true);
  }

  allSettled(inputs: unknown, options?: RequestOptions): Promise<Outcome[]> {
    return gather(this.#batch(options), inputs, ({ required }) => required);
  }

  each(inputs: unknown, options: unknown = {}): AsyncIterableIterator<Outcome> {
    const { ordered = false, window, ...rest } = checkObject('options', options);
    const fixed = window === undefined ? undefined : checkPositiveCount('window', window);
    const size = (): number => {
      const { concurrency } = this.#engine.scheduler.limits;
      return fixed ?? (concurrency === Infinity ? UNLIMITED_WINDOW : 2 * concurrency);
    };
    const batch = this.#batch(Object.keys(rest).length > 0 ? rest : undefined);
    const stretches = fixed === undefined && !ordered;
    return new OutcomeIterator(batch, inputs, checkBoolean('ordered', ordered), { size, stretches });
  }

  queue(options?: unknown): PullQueue {
    if (options !== undefined)
      throw new TypeError('queue() takes no options; give them to add(), or to extend()');
    const engine = this.#engine;
    return new OutcomeQueue(
      (input, own, how) => engine.submit(input, own, { ...how, ...this.#how }),
      engine.clock,
    );
  }

  stream(input: unknown, options?: unknown): StreamHandle {
    return new HeadHandle(this.#engine, this.#how.base, input, options);
  }

  readonly fetch = (input: unknown, init?: RequestInit): Promise<Response> =>
    fetchWith(this.#engine, this.#how.base, input, init);

  extend(defaults: unknown): EngineRequester {
    return new EngineRequester(this.#engine, readExtension(defaults, this.#how.base));
  }

  #batch(options: object | undefined): Batch {
    return openBatch(this.#engine, this.#how.base, options);
  }
}
