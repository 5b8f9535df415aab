import { OrderedQueue } from '../collections/ordered-queue.js';
import type { KeyLimits, RateLimit } from '../types/client-options.js';
import type { Alarm, Clock } from './clock.js';
import { type Job, precedes } from './job.js';
import type { Pacer } from './pacing/pacer.js';
import type { QuotaGroup } from './pacing/quotas.js';
import { largestCostOf, RateWindow, Reserved } from './rate-window.js';

/** How far into the queue a better job to start is looked for. */
const SEARCHED = 32;

/** The limits that the caller has set for one key. */
export interface LaneLimits {
  readonly concurrency: number;
  readonly rate: RateLimit | undefined;
}

/** One key: its waiting jobs in order, its limits, and what it has used of them. */
export class Lane {
  readonly key: string;
  readonly pacer: Pacer | undefined;
  rate: RateWindow | undefined = undefined;
  waiting = 0;
  /** Slots held, also by jobs that have not started yet. */
  active = 0;
  readonly reserved = new Reserved();
  parked = 0;
  heldUntil = 0;
  alarm: Alarm | undefined = undefined;
  heapIndex = -1;
  /** The job that is next, as of the last `choose()`. */
  first: Job | undefined = undefined;
  private readonly queue = new OrderedQueue<Job>(precedes);
  /** Jobs that stood first while their quotas were spent, so that they do not hold up those that draw on others. */
  private aside: Map<QuotaGroup, OrderedQueue<Job>> | undefined = undefined;
  private late: OrderedQueue<Job> | undefined = undefined;
  private asideIn: Map<Job, OrderedQueue<Job>> | undefined = undefined;
  private readonly clock: Clock;
  private configuredConcurrency = Infinity;

  constructor(key: string, limits: LaneLimits, pacer: Pacer | undefined, clock: Clock) {
    this.key = key;
    this.pacer = pacer;
    this.clock = clock;
    this.configure(limits);
  }

  get concurrency(): number {
    return Math.min(this.configuredConcurrency, this.pacer?.load.concurrency ?? Infinity);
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

  /** Returns whether the job may change what is next. */
  add(job: Job): boolean {
    this.queue.push(job);
    this.waiting++;
    return this.queue.first === job;
  }

  remove(job: Job): void {
    (this.asideIn?.get(job) ?? this.queue).remove(job);
    this.asideIn?.delete(job);
    this.waiting--;
  }

  /** Finds the next job: the first whose quotas allow it, or else the one whose quotas will soonest. */
  choose(): void {
    const { pacer, queue } = this;
    if (!pacer) return void (this.first = queue.first);
    const now = this.clock.now();
    pacer.load.update(now);
    const madeAfter = now - pacer.load.longestUsefulWait(now);
    const opensAt = (job: Job): number => Math.max(pacer.quotaOpensAt(job, now), now);
    for (let job = queue.first; job; job = queue.first) {
      if ((job.queuedAt ?? now) < madeAfter) this.move(job, (this.late ??= new OrderedQueue<Job>(precedes)));
      else if (pacer.quotas.areSeveral && opensAt(job) > now) this.setAside(job);
      else break;
    }
    let [best, bestAt] = [queue.first, now];
    for (const [group, held] of this.aside ?? []) {
      while (held.first && (held.first.queuedAt ?? now) < madeAfter)
        this.move(held.first, (this.late ??= new OrderedQueue<Job>(precedes)));
      const { first } = held;
      if (!first) this.aside!.delete(group);
      const at = first ? opensAt(first) : Infinity;
      if (first && (!best || at < bestAt || (at === bestAt && precedes(first, best))))
        [best, bestAt] = [first, at];
    }
    this.first = best ?? this.late?.latest(1).next().value ?? undefined;
  }

  /**
   * The job to start in place of the first. While callers give up waiting, it is one that can still finish. If it is
   * likely to fail, it is one that has failed least, so that no request loses all of its retries.
   */
  pick(now: number): Job {
    const { pacer } = this;
    const first = this.first!;
    if (!pacer) return first;
    const queue = this.asideIn?.get(first) ?? this.queue;
    const mayPass = (job: Job): boolean =>
      job.priority >= first.priority && job.cost <= first.cost && pacer.quotaOpensAt(job, now) <= now;
    if (pacer.load.wantsNewest(now)) for (const job of queue.latest(1)) if (mayPass(job)) return job;
    if (pacer.load.wantsControl)
      for (const job of queue.latest(1)) if (!job.failures && mayPass(job)) return job;
    let best = first;
    if ((first.failures ?? 0) <= pacer.load.mostFailures(now)) return best;
    for (const job of queue.latest(SEARCHED))
      if ((job.failures ?? 0) < (best.failures ?? 0) && mayPass(job)) best = job;
    return best;
  }

  /** When time allows the job to start. 0 if it does not come into it. */
  opensAt(job: Pick<Job, 'cost' | 'href'>): number {
    const { pacer } = this;
    const configured = Math.max(this.heldUntil, this.rate?.opensAt(job.cost, this.reserved) ?? 0);
    if (!pacer) return configured;
    const now = this.clock.now();
    return Math.max(configured, pacer.load.opensAt(this.active, now), pacer.quotaOpensAt(job, now));
  }

  /** As they stand, with what has been learned. */
  describe(): KeyLimits {
    const { pacer } = this;
    const now = this.clock.now();
    const concurrency = Math.min(this.configuredConcurrency, pacer?.load.concurrencyNow ?? Infinity);
    const configured = this.rate?.limit;
    const learned = pacer?.load.rate ?? Infinity;
    const isTighter = learned < (configured ? largestCostOf(configured) / configured.interval : Infinity);
    const heldByLoad = pacer?.load.closedUntil(now) ?? 0;
    const byQuota = pacer?.quotaOpensAt(this.first ?? { cost: 1, href: '' }, now) ?? 0;
    const heldUntil = Math.max(
      this.heldUntil,
      heldByLoad < Infinity ? heldByLoad : 0,
      byQuota < Infinity ? byQuota : 0,
    );
    return {
      maxConcurrency: concurrency === Infinity ? 0 : concurrency,
      rateLimit: isTighter ? toRateLimit(learned) : configured && { ...configured },
      heldFor: Math.max(heldUntil - now, 0),
      running: this.active + this.parked,
      queued: this.waiting,
    };
  }

  private setAside(job: Job): void {
    const group = this.pacer!.quotas.groupOf(job.href);
    const queue =
      (this.aside ??= new Map<QuotaGroup, OrderedQueue<Job>>()).get(group) ?? new OrderedQueue<Job>(precedes);
    this.aside.set(group, queue);
    this.move(job, queue);
  }

  private move(job: Job, queue: OrderedQueue<Job>): void {
    (this.asideIn?.get(job) ?? this.queue).remove(job);
    queue.push(job);
    (this.asideIn ??= new Map()).set(job, queue);
  }
}

function toRateLimit(perMillisecond: number): RateLimit {
  const requests = Math.round(1000 * perMillisecond);
  return requests >= 10
    ? { requests, interval: 1000 }
    : { requests: 1, interval: Math.round(1 / perMillisecond) };
}
