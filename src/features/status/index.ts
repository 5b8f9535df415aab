import type { Feature } from '../../kernel/feature.js';
import type { RequestHandle } from '../../kernel/handle.js';
import type { Kernel } from '../../kernel/kernel.js';
import { scopeOf } from '../../kernel/requester.js';
import type { Clock } from '../../kernel/scheduling/clock.js';
import { toWaiting } from '../../kernel/scheduling/job.js';
import type { Lane } from '../../kernel/scheduling/lane.js';
import type { KeyLimits } from '../../kernel/types/client-options.js';
import type { Waiting } from '../../kernel/types/outcome.js';

declare module '../../kernel/client.js' {
  interface ClientMembers {
    /** How the client's work stands, as plain data. It takes time by the keys that have work, not by the queue's length. */
    status(): Status;
  }
}

/** What `client.status()` gives. The totals count from the client's start. */
export interface Status {
  queued: number;
  running: number;
  /** Requests that ended in a response, of any status. */
  done: number;
  failed: number;
  cancelled: number;
  /** Further tries by `retry`. Resends by `adaptive` are not among them. */
  retries: number;
  /** Requests that were done or failed in a second, over the last ten. */
  perSecond: number;
  /** Each key that has work, with its limits, and why the next of its requests waits, if one does. */
  keys: ({ key: string; waiting: Waiting | undefined } & KeyLimits)[];
}

/** `client.status()`. */
export const status: Feature<'status'> = {
  name: 'status',
  clientMembers: {
    status(this: object): Status {
      const { kernel } = scopeOf(this);
      const { queued, running, reporter } = kernel;
      const endings = kernel.stateOf(Endings);
      const retries = reporter.emitted.get('retry') ?? 0;
      return {
        queued,
        running,
        ...endings.counts,
        retries,
        perSecond: endings.perSecond,
        keys: keysOf(kernel),
      };
    },
  },
  install(kernel) {
    const endings = kernel.stateOf(Endings);
    return { onEnd: (handle) => endings.add(handle) };
  },
};

/** Over how many seconds the rate is taken. */
const SPAN = 10;

class Endings {
  readonly counts = { done: 0, failed: 0, cancelled: 0 };
  private readonly clock: Clock;
  /** For each of the latest seconds that had an ending, oldest first. */
  private readonly seconds: { second: number; count: number }[] = [];
  /** When the first request that has ended was made. */
  private since = Infinity;

  constructor({ clock }: Kernel) {
    this.clock = clock;
  }

  get perSecond(): number {
    const now = this.clock.now();
    const first = Math.floor(now / 1000) - SPAN + 1;
    const count = this.seconds.reduce((sum, each) => sum + (each.second >= first ? each.count : 0), 0);
    return count && (1000 * count) / Math.max(now - Math.max(1000 * first, this.since), 1);
  }

  add({ state, queuedAt }: RequestHandle): void {
    this.counts[state as keyof Endings['counts']]++;
    if (state === 'cancelled') return;
    const { seconds } = this;
    const second = Math.floor(this.clock.now() / 1000);
    this.since = Math.min(this.since, queuedAt);
    if (seconds.at(-1)?.second !== second && seconds.push({ second, count: 0 }) > SPAN) seconds.shift();
    seconds.at(-1)!.count++;
  }
}

function keysOf(kernel: Kernel): Status['keys'] {
  const { intake, scheduler } = kernel;
  const busy = [...scheduler.lanes.all()].flatMap((lane) => (lane.isUnused ? [] : lane.key));
  return Array.from(new Set([...busy, ...intake.asideByKey.keys(), ...intake.listed.keys()]), (key) => {
    const lane = scheduler.lanes.peek(key);
    return { key, waiting: waitingUnder(lane, kernel), ...kernel.limitsOf(lane) };
  });
}

function waitingUnder(lane: Lane, { intake, scheduler, clock }: Kernel): Waiting | undefined {
  if (lane.first) return toWaiting(scheduler.explain(lane.first, lane), clock.now());
  if (intake.asideByKey.has(lane.key)) return { reason: 'token', wait: undefined };
  // Only those that are running are passed over.
  for (let call = intake.listed.get(lane.key)?.oldest; call; call = call.newer) {
    const { waiting } = call.handle;
    if (waiting) return waiting;
  }
  return undefined;
}
