import { limitKeyOf, type Link } from '../../kernel/chain/link.js';
import type { Feature } from '../../kernel/feature.js';
import type { HttpResponse } from '../../kernel/messages/response.js';
import { checkDuration, checkFields, checkFunction, refuse } from '../../kernel/options/checks.js';
import type { KeyLimits } from '../../kernel/types/client-options.js';
import type { SubmittedRequest } from '../../kernel/types/request.js';
import { Identities, idOf } from '../callers/index.js';
import { Health } from '../health/index.js';
import { gateOf, PacedGate } from './gate.js';
import type { Pacer } from './pacing/pacer.js';
import { Pacers } from './pacing/pacers.js';
import type { Patience } from './pacing/sample.js';
import { resendRefused, tellOfSlowing } from './refusals.js';
import { answerRefused } from './shared-refusal.js';

declare module '../../kernel/types/client-options.js' {
  interface ClientOptions<Context> {
    /**
     * Find each key's pace from quota headers and refusals, and send refused requests again. A key is waited for at
     * most `maxWait` without a success, 300000 by default. Default false.
     */
    adaptive?: boolean | { maxWait?: number | undefined } | undefined;
  }
}

declare module '../../kernel/types/request.js' {
  interface RequestDefaults<Context> {
    /**
     * Asked about each response under `adaptive`. True: a refusal that is safe to resend, whatever its method. A number:
     * the same, after so many milliseconds. False: return it. Undefined: go by its status and headers.
     */
    isRefusal?: ((response: HttpResponse) => boolean | number | undefined) | undefined;
  }
}

declare module '../../kernel/options/settings.js' {
  interface Settings {
    isRefusal: ((response: HttpResponse) => unknown) | undefined;
  }
}

declare module '../../kernel/types/outcome.js' {
  interface ClientEvents<Context> {
    /** `adaptive` is sending a refused request again. `attempt` is the number of the one that was refused. */
    resend: [event: { request: SubmittedRequest<Context>; attempt: number; response: HttpResponse }];
    /** `adaptive` has slowed a key, or a quota has begun to hold its requests. */
    throttle: [event: ThrottleEvent];
  }
}

/** The payload of the `throttle` event, with the key's limits as they now stand. */
export interface ThrottleEvent extends Pick<KeyLimits, 'maxConcurrency' | 'rateLimit'> {
  /** The request's `limitKey`, or else its `URL.host`. */
  key: string;
  /** Whether an announced quota is used up, or the server has refused requests or let them time out. */
  reason: 'quota' | 'refused';
  /** Milliseconds for which nothing starts under the key. */
  wait: number;
}

/** Longer sits out more outages, and holds up more batches. A key that has never answered is more likely dead. */
const DEFAULT_PATIENCE: Patience = { maxWait: 300_000, firstWait: 15_000 };

/** The `adaptive` and `isRefusal` options. */
export const adaptive: Feature<'adaptive'> = {
  name: 'adaptive',
  options: {
    client: ['adaptive'],
    shared: { isRefusal: (settings, value) => (settings.isRefusal = checkFunction('isRefusal', value)) },
  },
  install(kernel, { adaptive: given = false }) {
    if (given === false) return { defaults: { isRefusal: undefined } };
    const { clock, scheduler } = kernel;
    const patience = readPatience(given);
    const pacers = new Pacers(patience);
    const pacerOf = (key: string): Pacer => gateOf(scheduler.lanes.peek(key)).pacer;
    // Not at once: the scheduler is in the middle of a decision.
    const onQuota = (key: string): void =>
      clock.defer(() => tellOfSlowing(kernel, scheduler.lanes.peek(key), 'quota', 0));
    kernel.stateOf(Identities).traits.push(({ settings: { isRefusal } }) => isRefusal && idOf(isRefusal));
    kernel.stateOf(Health).pacing = {
      maxWait: patience.maxWait,
      isWarmingUp: (lane) => gateOf(lane).pacer.load.isWarmingUp(lane.active, clock.now()),
      downFor: (key) => pacerOf(key).load.downFor(clock.now()),
      hurry: (key) => pacerOf(key).load.hurry(),
      isFutile: (response) =>
        response.headers['x-should-retry'] === 'false' ||
        (response.status >= 400 && response.holdFor() >= patience.maxWait),
      reserveRetry: (key) => pacerOf(key).reserveRetry(clock.now()),
      takeSpare: (key) => pacerOf(key).hedges.trySpend(clock.now()),
    };
    return {
      defaults: { isRefusal: undefined, mayRepeat: true },
      links: [
        ['pace', resendRefused],
        ['admitted', countAndSend],
      ],
      gate: (key) => new PacedGate(key, pacers, clock.now(), onQuota),
      describe: (limits, lane) => gateOf(lane).describe(limits, lane.first, clock.now()),
      onEnd(handle) {
        if (handle.outcome!.error?.code !== 'CANCELLED') return;
        pacerOf(limitKeyOf(handle)).load.callers.onGiveUp(clock.now() - handle.queuedAt, clock.now());
      },
    };
  },
};

/** A first try earns a share of a retry and of a hedge. */
const countAndSend: Link = (request, next, call) => {
  const { slot, stats, kernel } = call;
  const isFirst = stats.attempts === 1 && !request.isRetry && request.history.length === 0;
  if (isFirst && slot.lane) gateOf(slot.lane).pacer.onFirstTry(kernel.clock.now());
  return answerRefused(request, next, call);
};

function readPatience(value: unknown): Patience {
  if (value !== true && typeof value !== 'object')
    return refuse('adaptive', 'true, false or { maxWait }', value);
  const { maxWait } = value === true ? {} : checkFields('adaptive', value, ['maxWait']);
  if (maxWait === undefined) return DEFAULT_PATIENCE;
  const wait = checkDuration('adaptive.maxWait', maxWait);
  return { maxWait: wait, firstWait: wait };
}
