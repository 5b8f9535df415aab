import type { EachOptions } from '../features/batches/each.js';
import type { PullQueue } from '../features/batches/pull-queue.js';
import { Emitter } from './emitter.js';
import type { ClientParts } from './feature.js';
import { Engine } from './kernel.js';
import { checkCount, checkDuration, checkText } from './options/checks.js';
import { readKeyLimits, readRate } from './options/client-settings.js';
import { EngineRequester, type Requester } from './requester.js';
import type { KeyLimits, RateLimit } from './types/client-options.js';
import type { ClientEvents, Handle, Outcome, Result, StreamHandle } from './types/outcome.js';
import type { RequestDefaults, RequestInput, RequestOptions } from './types/request.js';

/** As in `Requester`. An exported alias would stop other libraries' declarations from spelling it out. */
type OnePer<List, T> = List extends readonly unknown[] ? { -readonly [Index in keyof List]: T } : T[];

/** The client on every platform. A platform's `MultiClient` gives it its parts. */
export class Client<Context = unknown>
  extends Emitter<ClientEvents<Context>>
  implements Requester<Context>, AsyncDisposable
{
  readonly #engine: Engine;
  readonly #requester: Requester<Context>;
  #closed: Promise<void> | undefined;
  #maxConcurrency = 0;
  #maxConcurrencyPerHost = 0;

  constructor(parts: ClientParts) {
    super();
    const { settings, defaults } = parts;
    this.#engine = new Engine(parts, this);
    this.#requester = new EngineRequester(this.#engine, defaults) as unknown as Requester<Context>;
    this.maxConcurrency = settings.maxConcurrency;
    this.maxConcurrencyPerHost = settings.maxConcurrencyPerHost;
    this.rateLimit = settings.rateLimit;
    this.rateLimitPerHost = settings.rateLimitPerHost;
  }

  /** Requests running at once; 0 or `Infinity`: no limit. Lowering it leaves running requests alone. */
  get maxConcurrency(): number {
    return this.#maxConcurrency;
  }

  set maxConcurrency(limit: number) {
    this.#maxConcurrency = checkCount('maxConcurrency', limit);
    this.#engine.scheduler.configure({ concurrency: limit || Infinity });
  }

  /** Requests running at once under one key, which is `limitKey` or else `URL.host`; 0 or `Infinity`: no limit. */
  get maxConcurrencyPerHost(): number {
    return this.#maxConcurrencyPerHost;
  }

  set maxConcurrencyPerHost(limit: number) {
    this.#maxConcurrencyPerHost = checkCount('maxConcurrencyPerHost', limit);
    this.#engine.scheduler.configure({ concurrencyPerHost: limit || Infinity });
  }

  /** Limits starts over all keys. A change applies at once, also to the starts that the old limit has counted. */
  get rateLimit(): Readonly<RateLimit> | undefined {
    return this.#engine.scheduler.limits.rateLimit;
  }

  set rateLimit(limit: RateLimit | undefined) {
    this.#engine.scheduler.configure({ rateLimit: readRate('rateLimit', limit) });
  }

  /** The same under each key. */
  get rateLimitPerHost(): Readonly<RateLimit> | undefined {
    return this.#engine.scheduler.limits.rateLimitPerHost;
  }

  set rateLimitPerHost(limit: RateLimit | undefined) {
    this.#engine.scheduler.configure({ rateLimitPerHost: readRate('rateLimitPerHost', limit) });
  }

  /**
   * Gives one key limits in place of the per-host ones, at once. A limit that is left out stays as for any host, and
   * 0 or `false` lifts it. `undefined` removes the key's own limits.
   */
  setLimits(
    key: string,
    limits: { maxConcurrency?: number | undefined; rateLimit?: RateLimit | false | undefined } | undefined,
  ): void {
    this.#engine.scheduler.configureKey(checkText('key', key), readKeyLimits(limits));
  }

  /** One key's limits and requests as they stand now, with what `adaptive` has learned. */
  limitsOf(key: string): KeyLimits {
    const { scheduler, breaker } = this.#engine;
    const limits = scheduler.lanes.peek(checkText('key', key)).describe();
    return breaker ? { ...limits, circuit: breaker.isOpen(key) ? 'open' : 'closed' } : limits;
  }

  /** Whether `pause()` is in force. */
  get paused(): boolean {
    return this.#engine.scheduler.limits.paused;
  }

  /** The unfinished requests. One that waits to be retried counts as queued. The same object until one changes. */
  get counts(): { queued: number; running: number } {
    return this.#engine.counts.current;
  }

  // The members of a `Requester`, which has their descriptions.

  request<C extends Context = Context>(input: RequestInput<C>, options?: RequestOptions<C>): Handle<C> {
    return this.#requester.request(input, options);
  }

  all<C extends Context = Context, List extends Iterable<unknown> | [] = Iterable<unknown>>(
    inputs: List & Iterable<RequestInput<C>>,
    options?: RequestOptions<C>,
  ): Promise<OnePer<List, Result<C>>> {
    return this.#requester.all<C, List>(inputs, options);
  }

  allSettled<C extends Context = Context, List extends Iterable<unknown> | [] = Iterable<unknown>>(
    inputs: List & Iterable<RequestInput<C>>,
    options?: RequestOptions<C>,
  ): Promise<OnePer<List, Outcome<C>>> {
    return this.#requester.allSettled<C, List>(inputs, options);
  }

  each<C extends Context = Context>(
    inputs: Iterable<RequestInput<C>> | AsyncIterable<RequestInput<C>>,
    options?: EachOptions<C>,
  ): AsyncIterableIterator<Outcome<C>> {
    return this.#requester.each(inputs, options);
  }

  queue<C extends Context = Context>(...none: []): PullQueue<C> {
    return this.#requester.queue(...none);
  }

  stream<C extends Context = Context>(input: RequestInput<C>, options?: RequestOptions<C>): StreamHandle<C> {
    return this.#requester.stream(input, options);
  }

  readonly fetch: Requester['fetch'] = (input, init) => this.#requester.fetch(input, init);

  extend(defaults: RequestDefaults<Context>): Requester<Context> {
    return this.#requester.extend(defaults);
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
    return this.#engine.announcer.whenIdle();
  }

  /**
   * Refuses new requests, resumes, finishes those that were accepted, and closes the connections. With a `timeout`,
   * those that are unfinished after so many milliseconds are cancelled.
   */
  close(options: { timeout?: number | undefined } = {}): Promise<void> {
    const engine = this.#engine;
    // As a listener, it may be given anything.
    const timeout = (options as typeof options | null)?.timeout;
    if (timeout !== undefined && checkDuration('timeout', timeout) < Infinity) {
      const alarm = engine.clock.set(engine.clock.now() + timeout, { wake: () => this.#cancelUnfinished() });
      void (this.#closed ??= engine.close()).then(() => (engine.clock.clear(alarm), engine.clock.tidy()));
    }
    return (this.#closed ??= engine.close());
  }

  /** Refuses new requests, cancels the unfinished ones, and closes all connections. */
  destroy(): Promise<void> {
    this.#cancelUnfinished();
    return this.close();
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #cancelUnfinished(): void {
    this.#engine.refuseAll();
    this.cancelAll();
  }
}
