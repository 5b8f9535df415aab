import { holdOf, type PaceSigns } from '../../../kernel/messages/quota-headers.js';
import type { Job } from '../../../kernel/scheduling/job.js';
import { Budget } from './budget.js';
import { Callers } from './callers.js';
import { Load } from './load.js';
import { Quotas } from './quotas.js';
import type { Reaction, Sample } from './sample.js';

/** How an exchange went. */
export interface Feedback {
  readonly reaction: Reaction;
  /** These are undefined if there was no response. */
  readonly status: number | undefined;
  readonly signs: PaceSigns | undefined;
}

export interface Verdict {
  /** Set if the key was slowed. */
  readonly slowed: 'quota' | 'refused' | undefined;
  /** Whether a spent quota accounts for a refusal. */
  readonly byQuota: boolean;
}

/** How long a key is waited for without a success. */
export interface Patience {
  readonly maxWait: number;
  /** The same for a key that has never answered with anything but 5xx or silence. */
  readonly firstWait: number;
}

const FORGET_AFTER = 60_000;
const LONGEST_BUDGET_WAIT = 3000;

/**
 * All that `adaptive` knows of one key. It does no I/O, and is told the time. `Quotas` knows what the server
 * announces, and `Load` what it takes and whether it is down. Each request has a `GiveUpRule` of its own.
 */
export class Pacer {
  readonly patience: Patience;
  readonly quotas = new Quotas();
  readonly load: Load;
  readonly callers = new Callers();
  readonly hedges = new Budget(5, 0.5);
  private readonly retries = new Budget(10, 10);
  private running = 0;
  private started = 0;
  private lastEndAt: number;
  private quotaReportedUntil = 0;

  constructor(patience: Patience, now: number) {
    this.patience = patience;
    this.load = new Load(patience, this.callers, now);
    this.lastEndAt = now;
  }

  /** Whether it has been idle for so long that what it learned no longer counts. */
  isStale(now: number): boolean {
    const resetAt = Math.min(this.quotas.lastResetAt, this.lastEndAt + this.patience.maxWait);
    return this.running === 0 && now > Math.max(this.lastEndAt, this.load.heldUntil, resetAt) + FORGET_AFTER;
  }

  /** When the quotas that a request draws on allow it. */
  quotaOpensAt(job: Pick<Job, 'cost' | 'href' | 'method'>, now: number): number {
    return this.load.isHopeless ? 0 : this.quotas.opensAt(job, job.cost, now + this.patience.maxWait);
  }

  /** The key has requests again. */
  wake(now: number): void {
    this.load.onIdle(this.lastEndAt, now);
  }

  /** `level` counts the key's running requests, this one included. */
  start(job: Job, level: number, now: number): void {
    const sample: Sample = {
      number: ++this.started,
      cost: job.cost,
      startedAt: now,
      waited: now - (job.queuedAt ?? now),
      level,
      failures: job.failures ?? 0,
      href: job.href,
      method: job.method,
      group: this.quotas.groupOf(job),
      isCounted: false,
      older: undefined,
      newer: undefined,
    };
    job.ticket = sample;
    this.running++;
    this.quotas.start(sample);
    this.load.onStart(sample);
  }

  /** The job's exchange is over without a word from the server, if it has one. */
  abandon(job: Job, wasSent: boolean, now: number): void {
    const sample = this.end(job, now);
    if (sample) this.load.onIgnored(sample, wasSent, now);
  }

  learn(job: Job, { reaction, status = 0, signs }: Feedback, now: number): Verdict {
    const sample = this.end(job, now);
    if (!sample) return { slowed: undefined, byQuota: false };
    const hold = signs ? holdOf(signs) : 0;
    const hasNews = signs !== undefined && (reaction === 'accepted' || signs.quotas.length > 0);
    const byQuota = hasNews && this.quotas.record(signs, sample, now);
    const isTooLong = hold >= this.patience.maxWait && hold > 0;
    let slowed: Verdict['slowed'];

    if (reaction === 'accepted') {
      this.load.onSuccess(sample, now);
      this.retries.earn(0.8 + this.load.usualFailures, now);
    } else if (reaction === 'ignored' || byQuota || isTooLong) this.load.onIgnored(sample, false, now);
    else if (this.load.onFailure(sample, { status, isRefusal: reaction === 'refused', hold }, now))
      slowed = 'refused';

    const isSpent = hold > 0 && holdOf({ ...signs!, retryAfter: undefined }) > 0;
    // It is told once for each window.
    if ((isSpent || isTooLong) && now >= this.quotaReportedUntil) {
      slowed = isSpent ? 'quota' : 'refused';
      this.quotaReportedUntil = now + hold;
    }
    return { slowed, byQuota };
  }

  /** Whether a quota's holding requests until then is yet to be told of. A bucket holds them again and again. */
  isQuotaNews(until: number, now: number): boolean {
    if (now < this.quotaReportedUntil) return false;
    this.quotaReportedUntil = Math.max(until, now + 1000);
    return true;
  }

  onFirstTry(now: number): void {
    this.retries.earn(0.2, now);
    this.hedges.earn(0.2, now);
  }

  /** Takes a retry from the key's budget. Returns how long it must wait for that. */
  reserveRetry(now: number): number {
    // While it is down, probes are all that is sent anyway.
    return this.load.isDown ? 0 : this.retries.reserve(LONGEST_BUDGET_WAIT, now);
  }

  private end(job: Job, now: number): Sample | undefined {
    const sample = sampleOf(job);
    if (!sample) return undefined;
    job.ticket = undefined;
    this.running--;
    this.quotas.end(sample);
    this.lastEndAt = now;
    return sample;
  }
}

export function sampleOf({ ticket }: Job): Sample | undefined {
  return ticket as Sample | undefined;
}
