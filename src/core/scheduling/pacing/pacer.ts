import { holdOf, type PaceSigns, type Quota } from '../../messages/quota-headers.js';
import { PaceFinder, type Sample } from './pace-finder.js';
import { type Load, QuotaLedger } from './quota-ledger.js';
import { RetryBudget } from './retry-budget.js';

/** How an exchange went. */
export interface Feedback extends PaceSigns {
  /** `failed` is any other error, or a 5xx: no sign of a limit, and no success either. */
  readonly outcome: 'answered' | 'failed' | 'timedOut';
  /** How often this request has been refused before. */
  readonly refusals: number;
}

export interface Verdict {
  /** Set if the key was slowed. */
  readonly slowed: 'quota' | 'refused' | undefined;
  /** Whether a refused request may go on waiting for the key. */
  readonly patient: boolean;
}

/** After this many refusals in a row, the server is taken to be shut, and is tried by one request at a time. */
const SHUT_AFTER = 4;
const FIRST_GAP = 50;
const LONGEST_GAP = 30_000;
/** While it is shut, how long an answer that is still out is waited for, since it may free the server. */
const ANSWER_WAIT = 5000;
/** A request's later refusals may be about that request, so they do not count against its key. */
const COUNTED_REFUSALS = 2;
const FORGET_AFTER = 60_000;

/** The wait after the `count`th fruitless try, counted from 0. */
export function gapAfter(count: number): number {
  return Math.min(FIRST_GAP * 2 ** count, LONGEST_GAP);
}

/** All that `adaptive` knows of one key. It does no I/O, and is told the time. */
export class Pacer {
  readonly budget = new RetryBudget();
  /** How many exchanges have succeeded. */
  successes = 0;
  private readonly maxWait: number;
  private readonly quotas = new QuotaLedger();
  private readonly samples = new Map<object, Sample>();
  /** In flight, or about to be. */
  private readonly load: Load = { count: 0, cost: 0 };
  private reservedCost = 0;
  private finder: PaceFinder;
  private started = 0;
  private lastStartAt = 0;
  private lastEndAt: number;
  private heldUntil = 0;
  /** Refusals since the last success. */
  private streak = 0;
  /** While the server is shut: how many probes have failed, and the number of the last exchange before the next. */
  private shut: { probes: number; after: number } | undefined;
  /** When waiting for a success ends, if one is being waited for. */
  private giveUpAt = Infinity;
  /** The last time that a request is known to wait for the key from outside its queue. */
  private awaitedUntil = 0;
  private quotaReportedUntil = 0;

  constructor(maxWait: number, now: number) {
    this.maxWait = maxWait;
    this.finder = new PaceFinder(now);
    this.lastEndAt = now;
  }

  /** In cost per millisecond. */
  get rate(): number {
    return this.finder.rate;
  }

  get isShut(): boolean {
    return this.shut !== undefined;
  }

  concurrency(now: number): number {
    return now >= this.giveUpAt ? Infinity : this.finder.concurrency;
  }

  /** Whether it has been idle for so long that what it learned no longer counts. */
  isStale(now: number): boolean {
    const busyUntil = Math.max(
      this.lastEndAt,
      this.heldUntil,
      Math.min(this.quotas.lastResetAt, this.lastEndAt + this.maxWait),
    );
    return this.load.count === 0 && now > busyUntil + FORGET_AFTER;
  }

  /** A refused request will be back in the queue at this time. */
  expectBack(time: number): void {
    this.awaitedUntil = Math.max(this.awaitedUntil, time);
  }

  /** The key has requests again. The time without any was no part of the wait for a success. */
  wake(now: number): void {
    const idleSince = Math.max(this.lastEndAt, this.awaitedUntil);
    if (this.giveUpAt > idleSince) this.giveUpAt += Math.max(now - idleSince, 0);
    this.expectBack(now);
  }

  /** A request has turned out to be refused for its own sake. */
  excuse(): void {
    this.finder.excuse();
  }

  /** When a request of this cost may start. `Infinity` while that depends on an answer. */
  opensAt(cost: number, now: number): number {
    return Math.min(
      Math.max(this.heldUntilFor(cost, now), this.finder.opensAt(this.reservedCost, now)),
      this.giveUpAt,
    );
  }

  /** The same, without the even spacing of a learned rate. */
  heldUntilFor(cost: number, now: number): number {
    const { load, shut } = this;
    const startAt = load.count > this.samples.size ? now : this.lastStartAt;
    const byQuota = this.quotas.opensAt(cost, load, Math.min(this.giveUpAt, now + this.maxWait), startAt);
    const byProbe =
      shut &&
      Math.max(this.lastEndAt, startAt) + Math.max(gapAfter(shut.probes), load.count > 0 ? ANSWER_WAIT : 0);
    return Math.min(Math.max(this.heldUntil, byQuota, byProbe ?? 0), this.giveUpAt);
  }

  /** A job has been granted a slot, or has ceased to wait for its start. */
  reserve(cost: number, change: 1 | -1): void {
    this.reservedCost += change * cost;
    this.carry(cost, change);
  }

  start(job: object, cost: number, level: number, now: number): void {
    if (this.samples.size === 0 && this.streak === 0) {
      this.finder.skip(Math.max(now - Math.max(this.lastEndAt, this.finder.opensAt(0, 0)), 0));
    }
    this.samples.set(job, {
      number: ++this.started,
      cost,
      startedAt: now,
      level,
      heldByRate: this.finder.start(cost, now, now + this.maxWait),
    });
    this.lastStartAt = now;
    this.carry(cost, 1);
  }

  handOver(from: object, to: object): void {
    this.samples.set(to, this.samples.get(from)!);
    this.samples.delete(from);
  }

  /** The job's exchange is over without a word from the server, if it has one. */
  abandon(job: object, now: number): void {
    const sample = this.end(job, now);
    if (sample) this.quotas.charge(sample.cost);
  }

  learn(job: object, feedback: Feedback, now: number): Verdict {
    const sample = this.end(job, now);
    const hold = holdOf(feedback);
    let slowed: Verdict['slowed'];
    if (!sample) return { slowed, patient: false };
    if (feedback.outcome !== 'timedOut')
      this.quotas.record(quotasOf(feedback), sample.number, this.started, now);
    else this.quotas.charge(sample.cost);

    if (feedback.refused || feedback.outcome === 'timedOut') {
      if (this.giveUpAt === Infinity) this.giveUpAt = now + this.maxWait;
      if (now + hold >= this.giveUpAt) return { slowed, patient: false };
      if (this.onRefusal(sample, feedback, hold, now)) slowed = 'refused';
    } else if (feedback.outcome === 'answered') {
      this.onSuccess(sample, now);
    }
    const exhausted = holdOf({ ...feedback, retryAfter: undefined }) > 0 && hold <= this.maxWait;
    if (!exhausted) return { slowed, patient: true };
    // It is told once for each window.
    slowed = now >= this.quotaReportedUntil ? 'quota' : undefined;
    if (slowed) this.quotaReportedUntil = now + hold;
    return { slowed, patient: true };
  }

  private onSuccess(sample: Sample, now: number): void {
    // While it had given up, nothing was held back, so nothing that it knew still holds.
    if (now >= this.giveUpAt) this.finder = new PaceFinder(now);
    // Before any success, a shut server has told nothing of its pace.
    else if (this.shut && this.successes === 0) this.finder.measureAfresh(this.started, now);
    this.successes++;
    this.streak = 0;
    this.shut = undefined;
    this.giveUpAt = Infinity;
    this.finder.onSuccess(sample, now);
  }

  /** Returns whether the key is slower for it. */
  private onRefusal(sample: Sample, feedback: Feedback, hold: number, now: number): boolean {
    const wasFree = this.heldUntil <= now;
    this.heldUntil = Math.max(this.heldUntil, now + hold);
    const held = wasFree && hold > 0;
    // A quota explains the refusal, and there is nothing to find out.
    if (hold > 0 && feedback.quotas.some(({ remaining }) => remaining < sample.cost)) {
      if (wasFree) this.quotas.distrust();
      return held;
    }
    if (this.shut) {
      if (sample.number <= this.shut.after) return held;
      this.shut = { probes: this.shut.probes + 1, after: this.started };
      return true;
    }
    if (feedback.refusals >= COUNTED_REFUSALS) return held;
    const timedOut = feedback.outcome === 'timedOut';
    const shuts = !timedOut && ++this.streak >= SHUT_AFTER + this.finder.excusedRun;
    const cut = this.finder.onRefusal(
      sample,
      timedOut ? 'timeout' : shuts ? 'certain' : 'plain',
      this.started,
      now,
    );
    if (shuts) this.shut = { probes: 0, after: this.started };
    return held || cut || (this.shut !== undefined && this.samples.size === 0);
  }

  private end(job: object, now: number): Sample | undefined {
    const sample = this.samples.get(job);
    if (!sample) return undefined;
    this.samples.delete(job);
    this.carry(sample.cost, -1);
    this.lastEndAt = now;
    return sample;
  }

  private carry(cost: number, change: 1 | -1): void {
    const { load } = this;
    load.count += change;
    // Sums of fractions do not come back to 0 by themselves.
    load.cost = load.count === 0 ? 0 : load.cost + change * cost;
  }
}

/** A Retry-After outranks the reset of a quota that is used up. */
function quotasOf({ quotas, retryAfter }: PaceSigns): Quota[] {
  if (retryAfter === undefined) return quotas;
  return quotas.map((quota) => (quota.remaining < 1 ? { ...quota, reset: retryAfter } : quota));
}
