import type { Pacer } from '../../features/adaptive/pacing/pacer.js';
import type { KeyLimits, RateLimit } from '../types/client-options.js';
import { Backlog } from './backlog.js';
import type { Alarm, Clock } from './clock.js';
import type { Job } from './job.js';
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
  /** Whether `first` would not finish in time, like all that wait here. */
  isLate = false;
  /** Kept from the first job that has a `totalTimeout`. */
  durations: Durations | undefined = undefined;
  readonly backlog = new Backlog();
  /** The latest hold that all jobs have been checked against. */
  private checkedHold = 0;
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
    if ((job.endBy ?? Infinity) < Infinity) this.durations ??= new Durations();
    this.waiting++;
    return this.backlog.add(job);
  }

  remove(job: Job): void {
    this.backlog.remove(job);
    this.waiting--;
  }

  /** Finds the next job. */
  choose(): void {
    const { pacer, backlog, durations } = this;
    if (!pacer && !durations) return void (this.first = backlog.first);
    const now = this.clock.now();
    pacer?.load.update(now);
    const madeAfter = now - (pacer?.load.longestUsefulWait(now) ?? Infinity);
    const endsAt = now + (durations?.longest ?? 0);
    const isLate = ({ queuedAt = now, endBy = Infinity }: Job): boolean =>
      queuedAt < madeAfter || endBy < endsAt;
    this.first = backlog.choose(isLate, pacer, now);
    this.isLate = this.first !== undefined && backlog.isLate(this.first);
  }

  /** Whether the first job has run out of time since it was chosen. */
  get isOutdated(): boolean {
    const { durations, isLate, first } = this;
    return (
      durations !== undefined && !isLate && (first!.endBy ?? Infinity) < this.clock.now() + durations.longest
    );
  }

  /** Until when the server has asked to be left alone. */
  get holdEndsAt(): number {
    return Math.max(this.heldUntil, this.pacer?.load.heldUntil ?? 0);
  }

  /** Whether the job's `totalTimeout` runs out during a wait that nothing will shorten. */
  isDoomed(job: Job): boolean {
    const { endBy = Infinity } = job;
    // What is in flight may yet bring better news of a quota.
    const byQuota = this.active === 0 ? this.pacer?.quotaOpensAt(job, this.clock.now()) : 0;
    const waits = [this.holdEndsAt, this.rate?.opensAt(job.cost, this.reserved), byQuota];
    return waits.some((until = 0) => until > endBy && until < Infinity);
  }

  /** Those that are known to be doomed: any after a new hold, and otherwise the first. */
  doomed(): Job[] {
    const { holdEndsAt, first } = this;
    const jobs = holdEndsAt > this.checkedHold ? [...this.backlog] : first ? [first] : [];
    this.checkedHold = holdEndsAt;
    return jobs.filter((job) => this.isDoomed(job));
  }

  /**
   * The job to start in place of the first. If it is likely to fail, it is one that has failed least, so that no
   * request loses all of its retries.
   */
  pick(now: number): Job {
    const { pacer } = this;
    const first = this.first!;
    if (!pacer) return first;
    const { backlog } = this;
    const mayPass = (job: Job): boolean =>
      job.priority >= first.priority && job.cost <= first.cost && pacer.quotaOpensAt(job, now) <= now;
    if (pacer.load.wantsNewest(now))
      for (const job of backlog.some('latest', 1)) if (mayPass(job)) return job;
    if (pacer.load.wantsControl)
      for (const job of backlog.some('latest', 1)) if (!job.failures && mayPass(job)) return job;
    let best = first;
    if ((first.failures ?? 0) <= pacer.load.mostFailures(now)) return best;
    for (const job of backlog.some('earliest', SEARCHED))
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
}

function toRateLimit(perMillisecond: number): RateLimit {
  const requests = Math.round(1000 * perMillisecond);
  return requests >= 10
    ? { requests, interval: 1000 }
    : { requests: 1, interval: Math.round(1 / perMillisecond) };
}

/** How long a key's requests hold their slots, followed as TCP follows round trips. */
export class Durations {
  private mean = 0;
  private deviation = 0;

  /** Few take longer. */
  get longest(): number {
    return this.mean + 3 * this.deviation;
  }

  /** One that was cut short tells something only if it had already taken long. */
  add(time: number, isWhole: boolean): void {
    if (!isWhole && time <= this.mean) return;
    if (this.mean === 0) this.mean = time;
    this.deviation += (Math.abs(time - this.mean) - this.deviation) / 8;
    this.mean += (time - this.mean) / 8;
  }
}
