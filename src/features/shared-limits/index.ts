import type { Call } from '../../kernel/chain/call.js';
import { limitKeyOf, type Link, type Outgoing } from '../../kernel/chain/link.js';
import { ignore } from '../../kernel/errors.js';
import type { Feature } from '../../kernel/feature.js';
import type { Kernel } from '../../kernel/kernel.js';
import { refuse } from '../../kernel/options/checks.js';
import { hasMethods } from '../../kernel/shapes.js';
import type { RateLimit } from '../../kernel/types/client-options.js';
import { Health, SentAlone } from '../health/index.js';

declare module '../../kernel/types/request.js' {
  interface RequestDefaults<Context> {
    /** Makes each key's rate, and any wait that its server asks for, hold over all processes. See `multiclient/redis`. */
    sharedLimits?: SharedLimits | undefined;
  }
}

declare module '../../kernel/options/settings.js' {
  interface Settings {
    sharedLimits: SharedLimits | undefined;
  }
}

/** Where several processes keep their limits, such as `redisLimits(redis)`. Only this package makes them. */
export interface SharedLimits {
  /** Leave to send one exchange, or how long to wait. `isHeld`: the server has asked for that wait. */
  admit(
    key: string,
    cost: number,
    rate: RateLimit | undefined,
    href: string,
  ): Promise<Permit | { wait: number; isHeld?: boolean }>;
  /** Tells the others of a wait that the key's server has asked for. */
  hold(key: string, milliseconds: number, href: string): Promise<void>;
}

interface Permit {
  readonly wait?: undefined;
  /** The server has had the exchange, or never will. */
  arrived(): Promise<void>;
  settle?(cost: number): Promise<void>;
}

/** A store that has not answered in this time is gone without. */
const LONGEST_CALL = 500;
/** It is then left alone for this long. */
const REST = 1000;
/** A wait for a rate is checked this often, since another process may settle a cost. */
const RECHECK = 500;

/** The `sharedLimits` option. */
export const sharedLimits: Feature<'sharedLimits'> = {
  name: 'sharedLimits',
  options: {
    shared: {
      sharedLimits: (settings, value) =>
        (settings.sharedLimits = hasMethods<SharedLimits>(value, 'admit', 'hold')
          ? value
          : refuse('sharedLimits', 'the result of redisLimits()', value)),
    },
  },
  install: (kernel) => ({
    defaults: { sharedLimits: undefined },
    links: [['permit', new Permits(kernel).link, (settings) => settings.sharedLimits]],
  }),
};

/** Asks for leave when a request has its slot, since a permit holds only for a moment. */
class Permits {
  private readonly kernel: Kernel;
  /** Until when each store is left alone. */
  private readonly rests = new WeakMap<SharedLimits, number>();

  constructor(kernel: Kernel) {
    this.kernel = kernel;
  }

  readonly link: Link = async (request, next, call) => {
    const limits = request.settings.sharedLimits!;
    const key = limitKeyOf(request);
    const permit = await this.obtain(limits, key, request, call);
    const settleElsewhere = (cost: number): void => this.tell(permit?.settle?.(cost));
    // A second exchange would have no permit.
    call.stateOf(SentAlone);
    try {
      const incoming = await next({ ...request, settleElsewhere }, call);
      const wait = incoming.response.source === 'network' ? incoming.response.holdFor() : 0;
      if (wait > 0) this.tell(limits.hold(key, wait, request.href));
      return incoming;
    } finally {
      this.tell(permit?.arrived());
    }
  };

  /** Undefined if it is to go on under the client's own limits alone. */
  private async obtain(
    limits: SharedLimits,
    key: string,
    request: Outgoing,
    { slot, kernel }: Call,
  ): Promise<Permit | undefined> {
    const { scheduler, clock } = kernel;
    for (;;) {
      const asked = this.ask(limits, key, slot.cost, request.href);
      if (asked) await slot.waitOutside(asked, true);
      const answer = await asked;
      if (answer?.wait === undefined) return answer;
      if (answer.isHeld && answer.wait >= (kernel.stateOf(Health).pacing?.maxWait ?? Infinity))
        return undefined;
      // The key's other requests would hear the same, so they all wait in the queue. This start has not happened.
      const wait = answer.isHeld ? answer.wait : Math.min(answer.wait, RECHECK);
      const now = clock.now();
      scheduler.hold(key, now + wait, [answer.isHeld ? 'quota' : 'rate', now + answer.wait]);
      scheduler.recharge({ key, at: slot.takenAt, cost: slot.cost }, undefined);
      slot.lane?.gate?.onEnd(slot, false, now);
      slot.giveUp();
      await slot.take(request);
    }
  }

  /** Undefined, at once or later, if the store cannot be had. */
  private ask(
    limits: SharedLimits,
    key: string,
    cost: number,
    href: string,
  ): Promise<Awaited<ReturnType<SharedLimits['admit']>> | undefined> | undefined {
    const { clock, scheduler, reporter } = this.kernel;
    const restsUntil = this.rests.get(limits);
    if (restsUntil !== undefined && clock.now() < restsUntil) return undefined;
    // One request finds out whether it is back.
    if (restsUntil !== undefined) this.rests.set(limits, clock.now() + REST);
    return new Promise((resolve) => {
      let hasFailed = false;
      const fail = (error: unknown): void => {
        hasFailed = true;
        this.rests.set(limits, clock.now() + REST);
        resolve(undefined);
        reporter.storeError(error);
      };
      const alarm = clock.set(clock.now() + LONGEST_CALL, {
        wake: () => fail(new Error('the store of sharedLimits has not answered in time')),
      });
      limits
        .admit(key, cost, scheduler.lanes.limitsOf(key).rate, href)
        .then((answer) => {
          // A late answer does not show that it is well again.
          if (!hasFailed) this.rests.delete(limits);
          resolve(answer);
        }, fail)
        .finally(() => clock.clear(alarm))
        .catch(ignore);
    });
  }

  /** No request waits for bookkeeping. */
  private tell(told: Promise<void> | undefined): void {
    told?.catch((error: unknown) => this.kernel.reporter.storeError(error));
  }
}
