import { gather } from '../batches/all.js';
import type { Batch } from '../batches/batch.js';
import { OutcomeIterator } from '../batches/each.js';
import { OutcomeQueue, type PullQueue } from '../batches/pull-queue.js';
import type { Handle, Outcome, StreamHandle } from '../types/outcome.js';
import type { RequestOptions } from '../types/request.js';
import { checkBoolean, checkObject, checkPositiveCount } from '../options/checks.js';
import { readExtension } from '../options/layers.js';
import type { Settings } from '../options/settings.js';
import type { Engine } from './engine.js';
import { fetchWith } from './fetch.js';
import { openBatch } from './open-batch.js';
import { HeadHandle } from './stream.js';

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
