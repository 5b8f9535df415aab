import { Emitter } from './emitter.js';
import type { ClientParts, Feature } from './feature.js';
import { Kernel } from './kernel.js';
import { checkCount, checkDuration, checkText } from './options/checks.js';
import { readKeyLimits, readRate } from './options/limits.js';
import { addFunctions, addMembers, METHODS, type Scope, SCOPE } from './requester.js';
import type { KeyLimits, RateLimit } from './types/client-options.js';
import type { ClientEvents, Handle } from './types/outcome.js';

/** Gives a subclass of `Client` the methods of a `Requester`, and the members that its features bring. */
export function addFeatures(Class: { prototype: object }, features: readonly Feature[]): void {
  addMembers(Class, [METHODS, ...features.flatMap(({ methods, clientMembers }) => [methods, clientMembers])]);
}

/** The members of a client that features bring, beside those of a `Requester`. */
export interface ClientMembers {}

/** What every client has, whatever its platform and features: limits, events, and the ways to stop. */
export class Client<Context = unknown> extends Emitter<ClientEvents<Context>> implements AsyncDisposable {
  readonly #kernel: Kernel;
  readonly #scope: Scope;
  #closed: Promise<void> | undefined;
  #maxConcurrency = 0;
  #maxConcurrencyPerHost = 0;

  /** @internal */
  constructor(parts: ClientParts) {
    super();
    const { maxConcurrency = 50, maxConcurrencyPerHost = 0, rateLimit, rateLimitPerHost } = parts.options;
    const kernel = (this.#kernel = new Kernel(parts, this));
    addFunctions(this, (this.#scope = { kernel, features: parts.features, base: kernel.defaults }));
    // The setters check them.
    Object.assign(this, { maxConcurrency, maxConcurrencyPerHost, rateLimit, rateLimitPerHost });
  }

  /** @internal */
  [SCOPE](): Scope {
    return this.#scope;
  }

  /** Requests running at once; 0 or `Infinity`: no limit. Lowering it leaves running requests alone. */
  get maxConcurrency(): number {
    return this.#maxConcurrency;
  }

  set maxConcurrency(limit: number) {
    this.#maxConcurrency = checkCount('maxConcurrency', limit);
    this.#kernel.scheduler.configure({ concurrency: limit || Infinity });
  }

  /** Requests running at once under one key, which is `limitKey` or else `URL.host`; 0 or `Infinity`: no limit. */
  get maxConcurrencyPerHost(): number {
    return this.#maxConcurrencyPerHost;
  }

  set maxConcurrencyPerHost(limit: number) {
    this.#maxConcurrencyPerHost = checkCount('maxConcurrencyPerHost', limit);
    this.#kernel.scheduler.configure({ concurrencyPerHost: limit || Infinity });
  }

  /** Limits starts over all keys. A change applies at once, also to the starts that the old limit has counted. */
  get rateLimit(): Readonly<RateLimit> | undefined {
    return this.#kernel.scheduler.limits.rateLimit;
  }

  set rateLimit(limit: RateLimit | undefined) {
    this.#kernel.scheduler.configure({ rateLimit: readRate('rateLimit', limit) });
  }

  /** The same under each key. */
  get rateLimitPerHost(): Readonly<RateLimit> | undefined {
    return this.#kernel.scheduler.limits.rateLimitPerHost;
  }

  set rateLimitPerHost(limit: RateLimit | undefined) {
    this.#kernel.scheduler.configure({ rateLimitPerHost: readRate('rateLimitPerHost', limit) });
  }

  /**
   * Gives one key limits in place of the per-host ones, at once. A limit that is left out stays as for any host, and
   * 0 or `false` lifts it. `undefined` removes the key's own limits.
   */
  setLimits(
    key: string,
    limits: { maxConcurrency?: number | undefined; rateLimit?: RateLimit | false | undefined } | undefined,
  ): void {
    this.#kernel.scheduler.configureKey(checkText('key', key), readKeyLimits(limits));
  }

  /** One key's limits and requests as they stand now, with what `adaptive` has learned. */
  limitsOf(key: string): KeyLimits {
    return this.#kernel.limitsOf(this.#kernel.scheduler.lanes.peek(checkText('key', key)));
  }

  /** Whether `pause()` is in force. */
  get paused(): boolean {
    return this.#kernel.scheduler.limits.paused;
  }

  /** The unfinished requests. One that waits to be retried counts as queued. The same object until one changes. */
  get counts(): { queued: number; running: number } {
    return this.#kernel.announcer.counts;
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
    return this.#kernel.unfinished.toArray() as Handle[] as Handle<Context>[];
  }

  /** Gives out no more slots until `resume()`. Requests that have one go on. Does nothing once the client is closing. */
  pause(): void {
    if (!this.#kernel.closed) this.#kernel.scheduler.configure({ paused: true });
  }

  /** Undoes `pause()`. */
  resume(): void {
    this.#kernel.scheduler.configure({ paused: false });
  }

  /** Resolves when no request is queued or running. */
  idle(): Promise<void> {
    return this.#kernel.announcer.whenIdle();
  }

  /**
   * Refuses new requests, resumes, finishes those that were accepted, and closes the connections. With a `timeout`,
   * those that are unfinished after so many milliseconds are cancelled.
   */
  close(options: { timeout?: number | undefined } = {}): Promise<void> {
    const kernel = this.#kernel;
    // As a listener, it may be given anything.
    const timeout = (options as typeof options | null)?.timeout;
    if (timeout !== undefined && checkDuration('timeout', timeout) < Infinity) {
      const alarm = kernel.clock.set(kernel.clock.now() + timeout, { wake: () => this.#cancelUnfinished() });
      void (this.#closed ??= kernel.close()).then(() => (kernel.clock.clear(alarm), kernel.clock.tidy()));
    }
    return (this.#closed ??= kernel.close());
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
    this.#kernel.refuseAll();
    this.cancelAll();
  }
}
