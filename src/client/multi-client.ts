import { gather } from '../collect/all.js';
import type { Batch } from '../collect/batch.js';
import { type EachOptions, OutcomeIterator } from '../collect/each.js';
import { OutcomeQueue, type PullQueue } from '../collect/pull-queue.js';
import type { ClientOptions } from '../model/client-options.js';
import type { ClientEvents, Handle, Outcome, Result, StreamHandle } from '../model/outcome.js';
import type { RequestInput, RequestOptions } from '../model/request.js';
import { checkBoolean, checkCount, checkObject, checkPositiveCount } from '../options/checks.js';
import { readClientSettings } from '../options/client-settings.js';
import { readDefaults } from '../options/request.js';
import { defaultSettings } from '../options/settings.js';
import { Engine } from '../transfer/engine.js';
import { type ConnectOptions, openRawConnection } from './connect.js';
import { Emitter } from './emitter.js';
import { fetchWith } from './fetch.js';
import { openBatch } from './open-batch.js';
import type { RawConnection } from './raw-connection.js';
import { HeadHandle } from './stream.js';

/** The window of `each` when there is no `maxConcurrency` to derive it from. */
const UNLIMITED_WINDOW = 1024;

/** An array as long as `List`, so that a literal list's outcomes can be destructured. */
type OnePer<List, T> = List extends readonly unknown[] ? { -readonly [Index in keyof List]: T } : T[];

/**
 * Runs many HTTP requests at once, within limits. Every request ends exactly once, in a `response`, `error`
 * or `cancel` event, and its handle's promise agrees.
 *
 * @typeParam Context - The type of the `context` that your requests carry.
 */
export class MultiClient<Context = unknown>
  extends Emitter<ClientEvents<Context>>
  implements AsyncDisposable
{
  readonly #engine: Engine;
  readonly #destroying = new AbortController();
  #closed: Promise<void> | undefined;
  #maxConcurrency = 0;
  #maxConcurrencyPerHost = 0;

  /** Throws a `TypeError` that names the option, if one is unknown or has a bad value. */
  constructor(options: ClientOptions<Context> = {}) {
    super();
    const given = checkObject('options', options);
    const settings = readClientSettings(given);
    const useEnvProxy = process.env.NODE_USE_ENV_PROXY === '1' && !settings.dispatcher;
    this.#engine = new Engine(settings, readDefaults(given, defaultSettings(useEnvProxy)), this);
    this.maxConcurrency = settings.maxConcurrency;
    this.maxConcurrencyPerHost = settings.maxConcurrencyPerHost;
  }

  /** Requests running at once; 0 or `Infinity`: no limit. Lowering it leaves running requests alone. */
  get maxConcurrency(): number {
    return this.#maxConcurrency;
  }

  set maxConcurrency(limit: number) {
    this.#maxConcurrency = checkCount('maxConcurrency', limit);
    this.#engine.scheduler.configure({ concurrency: limit || Infinity });
  }

  /** Requests running at once to one `URL.host`; 0 or `Infinity`: no limit. */
  get maxConcurrencyPerHost(): number {
    return this.#maxConcurrencyPerHost;
  }

  set maxConcurrencyPerHost(limit: number) {
    this.#maxConcurrencyPerHost = checkCount('maxConcurrencyPerHost', limit);
    this.#engine.scheduler.configure({ concurrencyPerHost: limit || Infinity });
  }

  /** Whether `pause()` is in force. */
  get paused(): boolean {
    return this.#engine.scheduler.limits.paused;
  }

  /** The unfinished requests. One that waits to be retried counts as queued. */
  get counts(): { queued: number; running: number } {
    return { queued: this.#engine.queued, running: this.#engine.running };
  }

  /** The open connections, and how many of them are unused. */
  get connections(): { open: number; idle: number } {
    return this.#engine.pool.counts;
  }

  /**
   * Submits a request. It neither throws nor emits before it returns: a bad URL or option fails this one
   * request with `INVALID_REQUEST`. The options are read now, and later changes to them have no effect.
   */
  request<C extends Context = Context>(input: RequestInput<C>, options?: RequestOptions<C>): Handle<C> {
    return this.#engine.submit(input, options) as Handle as Handle<C>;
  }

  /** The results, in input order. The first failure rejects, and cancels the rest of this batch. */
  all<C extends Context = Context, List extends Iterable<unknown> | [] = Iterable<unknown>>(
    inputs: List & Iterable<RequestInput<C>>,
    options?: RequestOptions<C>,
  ): Promise<OnePer<List, Result<C>>> {
    return gather(this.#batch(options), inputs, () => true) as Promise<OnePer<List, Result<C>>>;
  }

  /** The outcomes, in input order. Only an input with `required: true` fails the batch, as in `all`. */
  allSettled<C extends Context = Context, List extends Iterable<unknown> | [] = Iterable<unknown>>(
    inputs: List & Iterable<RequestInput<C>>,
    options?: RequestOptions<C>,
  ): Promise<OnePer<List, Outcome<C>>> {
    const allRequired = options?.required === true;
    const isRequired = ({ request }: Outcome): boolean => request.required ?? allRequired;
    return gather(this.#batch(options), inputs, isRequired) as Promise<OnePer<List, Outcome<C>>>;
  }

  /**
   * The outcomes as they finish. Inputs are pulled only as outcomes are taken, so the source may be endless.
   * Leaving the loop, or an error from the source, cancels what is outstanding.
   */
  each<C extends Context = Context>(
    inputs: Iterable<RequestInput<C>> | AsyncIterable<RequestInput<C>>,
    options: EachOptions<C> = {},
  ): AsyncIterableIterator<Outcome<C>> {
    const { ordered = false, window, ...rest } = checkObject('options', options);
    const fixed = window === undefined ? undefined : checkPositiveCount('window', window);
    const size = (): number => {
      const { concurrency } = this.#engine.scheduler.limits;
      return fixed ?? (concurrency === Infinity ? UNLIMITED_WINDOW : 2 * concurrency);
    };
    const batch = this.#batch(Object.keys(rest).length > 0 ? rest : undefined);
    return new OutcomeIterator(
      batch,
      inputs,
      checkBoolean('ordered', ordered),
      size,
    ) as AsyncIterableIterator<Outcome<C>>;
  }

  /** A new pull queue: add requests at any time, and take their outcomes when you are ready. */
  queue<C extends Context = Context>(): PullQueue<C>;
  queue(options?: unknown): PullQueue {
    if (options !== undefined) throw new TypeError('queue() takes no options; give them to add()');
    const engine = this.#engine;
    return new OutcomeQueue((input, options, how) => engine.submit(input, options, how), engine.clock);
  }

  /**
   * Submits a request whose body is read as it comes. The promise resolves at the final response's head, after any
   * redirects and retries. Read the body to its end, or destroy it.
   */
  stream<C extends Context = Context>(input: RequestInput<C>, options?: RequestOptions<C>): StreamHandle<C> {
    return new HeadHandle(
      this.#engine,
      this.#engine.defaults,
      input,
      options,
    ) as StreamHandle as StreamHandle<C>;
  }

  /** A bound function with the signature of the WHATWG `fetch`, for SDKs that take one. */
  readonly fetch = (input: string | URL | Request, init?: RequestInit): Promise<Response> =>
    fetchWith(this.#engine, this.#engine.defaults, input, init);

  /**
   * Opens a raw connection, TCP for an http URL and TLS for an https one, through the same DNS, proxy, TLS
   * settings and address guard as requests. It takes no slot, and stays open until it is closed.
   */
  connect(url: string | URL, options: ConnectOptions = {}): Promise<RawConnection> {
    return openRawConnection(this.#engine, this.#destroying.signal, url, options);
  }

  /** The same as `handle.cancel(reason)`. */
  cancel(handle: Pick<Handle, 'cancel'>, reason?: unknown): boolean {
    return handle.cancel(reason);
  }

  /** Cancels every unfinished request, and returns how many there were. */
  cancelAll(reason?: unknown): number {
    return this.handles().filter((handle) => handle.cancel(reason)).length;
  }

  /** The unfinished requests, oldest first. */
  handles(): Handle<Context>[] {
    return this.#engine.unfinished.toArray() as Handle[] as Handle<Context>[];
  }

  /** Gives out no more slots until `resume()`. Requests that have one go on. Does nothing once the client is closing. */
  pause(): void {
    if (!this.#engine.closed) this.#engine.scheduler.configure({ paused: true });
  }

  /** Undoes `pause()`. */
  resume(): void {
    this.#engine.scheduler.configure({ paused: false });
  }

  /** Resolves when no request is queued or running. */
  idle(): Promise<void> {
    return this.#engine.whenIdle();
  }

  /** Closes the unused connections, and returns how many there were. */
  closeIdleConnections(): number {
    return this.#engine.pool.closeIdle();
  }

  /** Refuses new requests, resumes, finishes those that were accepted, and closes the connections. */
  close(): Promise<void> {
    return (this.#closed ??= this.#engine.close());
  }

  /** Refuses new requests, cancels the unfinished ones, and closes all connections, raw ones too. */
  destroy(): Promise<void> {
    this.#engine.closed = true;
    this.cancelAll();
    this.#destroying.abort();
    return this.close();
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #batch(options: object | undefined): Batch {
    return openBatch(this.#engine, options);
  }
}
