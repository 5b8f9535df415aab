import { holdOf, type PaceSigns } from '../../../kernel/messages/quota-headers.js';
import type { Job } from '../../../kernel/scheduling/job.js';
import { Budget } from './budget.js';
import { DeadUrls, type GiveUpRule } from './give-up-rule.js';
import { Load } from './load.js';
import { Quotas } from './quotas.js';
import type { Patience, Reaction, Sample } from './sample.js';

/** How an exchange went. */
export interface Feedback {
  readonly reaction: Reaction;
  /** These are undefined if there was no response. */
  readonly status: number | undefined;
  readonly signs: PaceSigns | undefined;
}

export type Slowed = 'quota' | 'refused' | undefined;

/** Longer spares a returning caller the search for the pace, and trusts older news. */
const FORGET_AFTER = 60_000;
/** What a key always has, and what a first try and a success earn. More ends failing requests sooner, and adds load. */
const RETRIES = { floor: 10, perSecond: 10, perTry: 0.2, perSuccess: 0.8, longestWait: 3000 };
const HEDGES = { floor: 5, perSecond: 0.5, perTry: 0.2 };
/** A bucket holds requests again and again, which is told of at most this often. */
const NEWS_EVERY = 1000;

/**
 * All that `adaptive` knows of one key. It does no I/O, and is told the time. `Quotas` knows what the server
 * announces, and `Load` what it takes and whether it is down. Each request has a `GiveUpRule` of its own.
 */
export class Pacer {
  readonly patience: Patience;
  readonly quotas = new Quotas();
  readonly load: Load;
  readonly hedges = new Budget(HEDGES.floor, HEDGES.perSecond);
  private readonly retries = new Budget(RETRIES.floor, RETRIES.perSecond);
  private readonly dead = new DeadUrls();
  private running = 0;
  private started = 0;
  private lastEndAt: number;
  private quotaReportedUntil = 0;

  constructor(patience: Patience, now: number) {
    this.patience = patience;
    this.load = new Load(patience, now);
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
      level,
      failures: job.failures ?? 0,
      href: job.href,
      method: job.method,
      group: this.quotas.groupOf(job),
      isSafe: !job.failures && !this.load.learner.capacity.isTesting,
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

  /** `rule` is the request's, if this exchange has failed. Returns why the key is slower for it, if it is. */
  learn(
    job: Job,
    { reaction, status = 0, signs }: Feedback,
    rule: GiveUpRule | undefined,
    now: number,
  ): Slowed {
    const sample = this.end(job, now);
    const hold = signs ? holdOf(signs) : 0;
    const failing = { status, isRefusal: reaction === 'refused', hold };
    const isItsOwn = rule?.onFailure(this.load, this.dead, sample?.number ?? 0, failing, now);
    if (!sample) return undefined;
    const hasNews = signs !== undefined && (reaction === 'accepted' || signs.quotas.length > 0);
    const byQuota = hasNews && this.quotas.record(signs, sample, now);
    const isTooLong = hold >= this.patience.maxWait && hold > 0;
    let slowed: Slowed;
    if (byQuota) rule?.forgive();

    if (reaction === 'accepted') {
      this.load.onSuccess(sample, now);
      this.retries.earn(RETRIES.perSuccess + this.load.usualFailures, now);
    } else if (reaction === 'ignored' || isItsOwn || byQuota || isTooLong)
      this.load.onIgnored(sample, false, now);
    else if (this.load.onFailure(sample, failing, now)) slowed = 'refused';

    const isSpent = hold > 0 && holdOf({ ...signs!, retryAfter: undefined }) > 0;
    // It is told once for each window.
    if ((isSpent || isTooLong) && now >= this.quotaReportedUntil) {
      slowed = isSpent ? 'quota' : 'refused';
      this.quotaReportedUntil = now + hold;
    }
    return slowed;
  }

  /** Whether a quota's holding requests until then is yet to be told of. */
  isQuotaNews(until: number, now: number): boolean {
    if (now < this.quotaReportedUntil) return false;
    this.quotaReportedUntil = Math.max(until, now + NEWS_EVERY);
    return true;
  }

  onFirstTry(now: number): void {
    this.retries.earn(RETRIES.perTry, now);
    this.hedges.earn(HEDGES.perTry, now);
  }

  /** Takes a retry from the key's budget. Returns how long it must wait for that. */
  reserveRetry(now: number): number {
    // While it is down, probes are all that is sent anyway.
    return this.load.isDown ? 0 : this.retries.reserve(RETRIES.longestWait, now);
  }

  private end(job: Job, now: number): Sample | undefined {
    const sample = job.ticket as Sample | undefined;
    if (!sample) return undefined;
    job.ticket = undefined;
    this.running--;
    this.quotas.end(sample);
    this.lastEndAt = now;
    return sample;
  }
}
