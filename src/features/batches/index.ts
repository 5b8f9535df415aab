import type { Feature } from '../../kernel/feature.js';
import type { RequestHandle } from '../../kernel/handle.js';
import { checkBoolean, checkObject, checkPositiveCount } from '../../kernel/options/checks.js';
import { readSignal } from '../../kernel/options/readers.js';
import { scopeOf } from '../../kernel/requester.js';
import type { Outcome, Result } from '../../kernel/types/outcome.js';
import type { RequestInput, RequestOptions } from '../../kernel/types/request.js';
import { gather } from './all.js';
import { Closing, openBatch } from './batch.js';
import { type EachOptions, OutcomeIterator } from './each.js';
import { OutcomeQueue, type PullQueue } from './pull-queue.js';

export type { EachOptions } from './each.js';
export type { PullQueue } from './pull-queue.js';

declare module '../../kernel/requester.js' {
  interface Requester<Context, Only> {
    /** The results, in input order. The first failure rejects, and cancels the rest of this batch. */
    all<C extends Context = Context, List extends Iterable<unknown> | [] = Iterable<unknown>>(
      inputs: List & Iterable<RequestInput<C, Only>>,
      options?: RequestOptions<C> & Only,
    ): Promise<OnePer<List, Result<C>>>;

    /** The outcomes, in input order. Only an input with `required: true` fails the batch, as in `all`. */
    allSettled<C extends Context = Context, List extends Iterable<unknown> | [] = Iterable<unknown>>(
      inputs: List & Iterable<RequestInput<C, Only>>,
      options?: RequestOptions<C> & Only,
    ): Promise<OnePer<List, Outcome<C>>>;

    /**
     * The outcomes as they finish. Inputs are pulled only as outcomes are taken, so the source may be endless.
     * Leaving the loop, or an error from the source, cancels what is outstanding.
     */
    each<C extends Context = Context>(
      inputs: Iterable<RequestInput<C, Only>> | AsyncIterable<RequestInput<C, Only>>,
      options?: EachOptions<C> & Only,
    ): AsyncIterableIterator<Outcome<C>>;

    /** A new pull queue: add requests at any time, and take their outcomes when you are ready. */
    queue<C extends Context = Context>(): PullQueue<C, Only>;
  }
}

declare module '../../kernel/types/request.js' {
  interface RequestOptions<Context> {
    /** In `allSettled`, makes this request's failure fail the batch. */
    required?: boolean | undefined;
  }
}

declare module '../../kernel/options/settings.js' {
  interface Settings {
    required: boolean;
  }
}

/** An array as long as `List`, so that a literal list's outcomes can be destructured. */
type OnePer<List, T> = List extends readonly unknown[] ? { -readonly [Index in keyof List]: T } : T[];

/** The window of `each` when there is no `maxConcurrency` to derive it from. */
const UNLIMITED_WINDOW = 1024;

/** `all`, `allSettled`, `each` and `queue`. */
export const batches: Feature<'batches'> = {
  name: 'batches',
  options: {
    request: { required: (settings, value) => (settings.required = checkBoolean('required', value)) },
  },
  methods: {
    all(this: object, inputs: unknown, options?: object): Promise<Outcome[]> {
      return gather(openBatch(scopeOf(this), options), inputs, () => true);
    },

    allSettled(this: object, inputs: unknown, options?: object): Promise<Outcome[]> {
      return gather(openBatch(scopeOf(this), options), inputs, isRequired);
    },

    each(this: object, inputs: unknown, options: unknown = {}): AsyncIterableIterator<Outcome> {
      const scope = scopeOf(this);
      const { ordered = false, window, drain, ...rest } = checkObject('options', options);
      const fixed = window === undefined ? undefined : checkPositiveCount('window', window);
      const size = (): number => {
        const { concurrency } = scope.kernel.scheduler.limits;
        return fixed ?? (concurrency === Infinity ? UNLIMITED_WINDOW : 2 * concurrency);
      };
      const batch = openBatch(scope, Object.keys(rest).length > 0 ? rest : undefined);
      const stretches = fixed === undefined && !ordered;
      return new OutcomeIterator(
        batch,
        inputs,
        checkBoolean('ordered', ordered),
        { size, stretches },
        drain === undefined ? drain : readSignal(drain, 'drain'),
      );
    },

    queue(this: object, options?: unknown): PullQueue {
      if (options !== undefined)
        throw new TypeError('queue() takes no options; give them to add(), or to extend()');
      const { kernel, base } = scopeOf(this);
      return new OutcomeQueue((input, own, how) => kernel.submit(input, own, { ...how, base }), kernel.clock);
    },
  },
  install: (kernel) => ({ defaults: { required: false }, close: () => kernel.stateOf(Closing).abort() }),
};

/** A request that could not be read has only its batch's settings, but may still say that it is required. */
function isRequired(handle: RequestHandle): boolean {
  try {
    return Boolean((handle.href ? undefined : handle.request.required) ?? handle.settings.required);
  } catch {
    return handle.settings.required;
  }
}
