import type { KeyLimits, RateLimit } from '../types/client-options.js';
import type { Alarm, Clock } from './clock.js';
import { OrderedQueue } from '../collections/ordered-queue.js';
import type { Pacer } from './pacing/pacer.js';
import { RateWindow } from './rate-window.js';

/** Something that needs a slot. The fields that can change are the scheduler's. */
export interface Job {
  readonly priority: number;
  /** Its place in the order of arrival, which it keeps through redirects and retries. */
  readonly order: number;
  /** What its next start takes from the rates. It must not change while the job waits. */
  readonly cost: number;
  /** A granted job holds a slot, and starts once the caller's stack has unwound. A parked one runs without a slot. */
  place: 'outside' | 'waiting' | 'granted' | 'running' | 'parked';
  lane: Lane | undefined;
  previous: Job | undefined;
  next: Job | undefined;
  heapIndex: number;
  /** Told when the job begins or ceases to run, for owners that keep counts. */
  onRunning(change: 1 | -1): void;
}

/** A job that is nothing more. */
export class PlainJob implements Job {
  priority: number;
  readonly order: number;
  cost: number;
  place: Job['place'] = 'outside';
  lane: Lane | undefined = undefined;
  previous: Job | undefined = undefined;
  next: Job | undefined = undefined;
  heapIndex = -1;

  constructor(priority: number, order: number, cost = 1) {
    this.cost = cost;
    this.priority = priority;
    this.order = order;
  }

  onRunning(_change: 1 | -1): void {}
}

export function precedes(a: Job, b: Job): boolean {
  return a.priority === b.priority ? a.order < b.order : a.priority > b.priority;
}

/** The limits that the caller has set for one key. */
export interface LaneLimits {
  readonly concurrency: number;
  readonly rate: RateLimit | undefined;
}

/** One key: its waiting jobs in order, its limits, and what it has used of them. */
export class Lane extends OrderedQueue<Job> {
  readonly key: string;
  readonly pacer: Pacer | undefined;
  rate: RateWindow | undefined = undefined;
  waiting = 0;
  /** Slots held, and how many of those jobs have not started yet. */
  active = 0;
  granted = 0;
  /** The cost of those that have not started. */
  reserved = 0;
  parked = 0;
  heldUntil = 0;
  alarm: Alarm | undefined = undefined;
  heapIndex = -1;
  private readonly clock: Clock;
  private configuredConcurrency = Infinity;

  constructor(key: string, limits: LaneLimits, pacer: Pacer | undefined, clock: Clock) {
    super(precedes);
    this.key = key;
    this.pacer = pacer;
    this.clock = clock;
    this.configure(limits);
  }

  /** A shut server is probed by a job that has not come back refused, since it may refuse only those. */
  override get first(): Job | undefined {
    return (this.pacer?.isShut ? this.firstInLine : undefined) ?? super.first;
  }

  get concurrency(): number {
    return Math.min(this.configuredConcurrency, this.pacer?.concurrency(this.clock.now()) ?? Infinity);
  }

  get isUnused(): boolean {
    return this.waiting + this.active + this.parked === 0;
  }

  /** When a lane without jobs has nothing left to remember. */
  get forgottenAt(): number {
    return this.rate ? Math.max(this.heldUntil, this.rate.emptyAt) : this.heldUntil;
  }

  configure({ concurrency, rate }: LaneLimits): void {
    this.configuredConcurrency = concurrency;
    this.rate = RateWindow.change(this.rate, rate);
  }

  /** When time allows a start of this cost. 0 if it does not come into it. */
  opensAt(cost: number): number {
    return Math.max(
      this.heldUntil,
      this.rate?.opensAt(cost, this.reserved) ?? 0,
      this.pacer?.opensAt(cost, this.clock.now()) ?? 0,
    );
  }

  /** As they stand, with what has been learned. */
  describe(): KeyLimits {
    const { concurrency, pacer } = this;
    const now = this.clock.now();
    const configured = this.rate?.limit;
    const learned = pacer?.rate ?? Infinity;
    const isTighter = learned < (configured ? configured.requests / configured.interval : Infinity);
    const heldByPacer = pacer?.heldUntilFor(this.first?.cost ?? 1, now) ?? 0;
    return {
      maxConcurrency: concurrency === Infinity ? 0 : concurrency,
      rateLimit: isTighter ? toRateLimit(learned) : configured && { ...configured },
      heldFor: Math.max(this.heldUntil - now, heldByPacer === Infinity ? 0 : heldByPacer - now, 0),
      running: this.active + this.parked,
      queued: this.waiting,
    };
  }
}

function toRateLimit(perMillisecond: number): RateLimit {
  const requests = Math.round(1000 * perMillisecond);
  return requests >= 10
    ? { requests, interval: 1000 }
    : { requests: 1, interval: Math.round(1 / perMillisecond) };
}
