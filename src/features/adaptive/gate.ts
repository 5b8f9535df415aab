import type { Hindrance, Job } from '../../kernel/scheduling/job.js';
import type { Gate, Lane } from '../../kernel/scheduling/lane.js';
import { largestCostOf } from '../../kernel/scheduling/rate-window.js';
import type { KeyLimits, RateLimit } from '../../kernel/types/client-options.js';
import type { Pacer } from './pacing/pacer.js';
import type { Pacers } from './pacing/pacers.js';
import { QuotaBacklog } from './quota-backlog.js';
import type { SharedRefusal } from './shared-refusal.js';

/** How far into the queue a better job to start is looked for. */
const SEARCHED = 32;

/** Puts one key's pacer before its lane. It lasts only while the key has requests, and the pacer longer. */
export class PacedGate implements Gate {
  readonly pacer: Pacer;
  readonly backlog: QuotaBacklog;
  /** A refusal that is copied to the requests behind it. */
  refusal: SharedRefusal | undefined = undefined;
  private readonly key: string;
  private readonly pacers: Pacers;

  private readonly onQuota: (key: string) => void;
  private isOpen = false;

  /** `onQuota` is told when a quota begins to hold the key's requests. */
  constructor(key: string, pacers: Pacers, now: number, onQuota: (key: string) => void) {
    this.onQuota = onQuota;
    this.key = key;
    this.pacers = pacers;
    this.pacer = pacers.peek(key, now);
    this.backlog = new QuotaBacklog(this.pacer);
  }

  get concurrency(): number {
    return this.pacer.load.concurrency;
  }

  get heldUntil(): number {
    return this.pacer.load.heldUntil;
  }

  oldestUseful(now: number): number {
    const { load } = this.pacer;
    load.update(now, this.backlog);
    return now - load.callers.longestUsefulWait(load.learner.timing.success, now);
  }

  opensAt(job: Pick<Job, 'cost' | 'href'>, active: number, now: number): number {
    const { pacer } = this;
    const byQuota = pacer.quotaOpensAt(job, now);
    if (byQuota > now && byQuota < Infinity && this.isOpen && pacer.isQuotaNews(byQuota, now))
      this.onQuota(this.key);
    return Math.max(pacer.load.opensAt(active, now), byQuota);
  }

  hindrances(job: Job, active: number, now: number): Hindrance[] {
    const { load } = this.pacer;
    const byLoad = load.opensAt(active, now);
    return [
      ['quota', Math.max(this.pacer.quotaOpensAt(job, now), load.heldUntil)],
      [load.isFailing ? 'outage' : 'pace', byLoad > now || active < load.concurrency ? byLoad : Infinity],
    ];
  }

  reservedUntil(job: Job, now: number): number {
    return this.pacer.quotaOpensAt(job, now);
  }

  /** If the job is likely to fail, it is one that has failed least, so that no request loses all of its retries. */
  pick(first: Job, now: number): Job {
    const { pacer, backlog } = this;
    const mayPass = (job: Job): boolean =>
      job.priority >= first.priority && job.cost <= first.cost && pacer.quotaOpensAt(job, now) <= now;
    if (pacer.load.isDown && pacer.load.callers.areGivingUp(now))
      for (const job of backlog.some('latest', 1)) if (mayPass(job)) return job;
    if (pacer.load.wantsControl)
      for (const job of backlog.some('latest', 1)) if (!job.failures && mayPass(job)) return job;
    let best = first;
    if ((first.failures ?? 0) <= pacer.load.mostFailures(now)) return best;
    for (const job of backlog.some('earliest', SEARCHED))
      if ((job.failures ?? 0) < (best.failures ?? 0) && mayPass(job)) best = job;
    return best;
  }

  onStart(job: Job, active: number, now: number): void {
    this.pacer.start(job, active, now);
  }

  onEnd(job: Job, wasSent: boolean, now: number): void {
    if (job.overdue !== 'head') this.pacer.abandon(job, wasSent, now);
    else this.pacer.learn(job, { reaction: 'failed', status: undefined, signs: undefined }, undefined, now);
  }

  onOpen(now: number): void {
    this.isOpen = true;
    this.pacers.take(this.key, now);
    this.pacer.wake(now);
  }

  onClose(): void {
    this.pacers.giveBack(this.key, this.pacer);
  }

  /** The program's limits, tightened by what has been learned. `first` is the job that is next. */
  describe(limits: KeyLimits, first: Job | undefined, now: number): KeyLimits {
    const { pacer } = this;
    const { rateLimit } = limits;
    const concurrency = Math.min(limits.maxConcurrency || Infinity, pacer.load.concurrencyNow);
    const { pace } = pacer.load.learner.capacity;
    const isTighter = pace < (rateLimit ? largestCostOf(rateLimit) / rateLimit.interval : Infinity);
    const holds = [pacer.load.closedUntil(now), pacer.quotaOpensAt(first ?? { cost: 1, href: '' }, now)];
    return {
      ...limits,
      maxConcurrency: concurrency === Infinity ? 0 : concurrency,
      rateLimit: isTighter ? toRateLimit(pace) : rateLimit,
      heldFor: Math.max(limits.heldFor, ...holds.map((until) => (until < Infinity ? until - now : 0))),
    };
  }
}

/** Under `adaptive`, every lane has one. */
export function gateOf(lane: Lane): PacedGate {
  return lane.gate as PacedGate;
}

function toRateLimit(perMillisecond: number): RateLimit {
  const requests = Math.round(1000 * perMillisecond);
  return requests >= 10
    ? { requests, interval: 1000 }
    : { requests: 1, interval: Math.round(1 / perMillisecond) };
}
