import type { Quota } from '../../../kernel/messages/quota-headers.js';
import type { Sample } from './sample.js';

/** Resets are often rounded up to whole seconds. */
export const ROUNDING = 1000;
/** Requests do not all take the same time to reach the server. */
const JITTER = 20;
/** What was learned of others' spending fades by this with each response. */
const FADE = 0.97;

/** Exchanges that have no answer yet. */
export interface InFlight {
  count: number;
  cost: number;
}

/**
 * One announced quota. What remains may be spent at once, and the rest waits for the reset. A quota whose reset moves
 * off as it is spent is a bucket, which refills meanwhile. After the reset, requests go at the quota's average rate
 * until a response says how much there is.
 */
export class QuotaAccount {
  resetAt = 0;
  private readonly name: string;
  private limit = Infinity;
  /** The most that has been seen to remain, which stands in for a limit that is not announced. */
  private most = 1;
  /** As the server last said, without what is in flight. */
  private remaining = 0;
  /** When the exchange that said so started, and when its answer came. */
  private countedAt = -Infinity;
  private learnedAt = -Infinity;
  /** Exchanges that started before this were counted in an earlier window. */
  private renewedAt = -Infinity;
  /** The length of the window, or the time that the bucket takes to fill. */
  private period = 0;
  /** For each millisecond, if it is a bucket. */
  private refill = 0;
  private nearestReset = Infinity;
  private nextEvenAt = 0;
  private heldUntil = 0;
  /** Of late: how much the server has deducted, and how much of that we can account for. */
  private deducted = 0;
  private spent = 0;
  private weight = 1;
  /** How much is left unspent, because requests have been refused though there seemed to be enough. */
  private reserve = 0;
  /** For the same reason, what is in flight counts this many times. */
  private caution = 1;
  private wasSurprisedAt = -Infinity;
  /** Refusals in a row that came though the reset had passed. */
  private misses = 0;
  /** Responses in a row that found it full, though they came in well under its reset. */
  private earlyRefills = 0;
  /** Whether its resets are so much too late that it holds nothing back. */
  private isRough = false;

  constructor(name: string) {
    this.name = name;
  }

  /** Whether its refusals are of the kind that waiting for the reset cures. */
  get isCredible(): boolean {
    return this.misses < 2 && !this.isRough;
  }

  /** When a request of this cost may start, on top of `load`. `Infinity` while that depends on an answer. */
  opensAt(cost: number, load: InFlight): number {
    const isCost = this.countsCost(cost);
    const weight = Math.max(this.weight, this.caution);
    const lacking =
      weight * (isCost ? load.cost : load.count) +
      Math.min(this.weight * (isCost ? cost : 1), this.limit) +
      this.reserve -
      this.remaining;
    if (lacking <= 0 || this.isRough) return this.heldUntil;
    if (this.refill > 0) return Math.max(this.countedAt + JITTER + lacking / this.refill, this.heldUntil);
    return Math.max(this.resetAt, this.nextEvenAt);
  }

  start({ cost, startedAt }: Sample): void {
    if (startedAt < this.resetAt) return;
    const limit = this.limit < Infinity ? this.limit : this.most;
    const spacing =
      (this.weight * this.unitsOf(cost) * this.period) / (limit - Math.min(this.reserve, limit / 3));
    this.nextEvenAt = Math.max(this.nextEvenAt, startedAt - 2) + Math.min(spacing, this.period);
  }

  /** An exchange has ended without news of this quota, and the server may have counted it. */
  charge({ cost }: Sample): void {
    this.remaining -= this.unitsOf(cost);
    this.spent += this.unitsOf(cost);
  }

  record(quota: Quota, sample: Sample, isRefusal: boolean, load: InFlight, now: number): void {
    const { remaining, limit = Infinity, window = 0, reset = window } = quota;
    const { startedAt, cost } = sample;
    // Most servers count a request as it arrives. The margin is for those that count as they answer.
    const resetAt =
      startedAt + reset + Math.min(now - startedAt, Math.max(0.1 * this.period, 0.1 * reset, 400));
    const isFirst = this.learnedAt === -Infinity;
    const isRenewed = this.refill === 0 && startedAt >= this.resetAt;
    const expected = Math.min(
      this.remaining + this.refill * (startedAt - this.countedAt) || this.remaining,
      limit,
    );
    if (!isRefusal) this.misses = 0;
    else if (remaining < 1 && startedAt >= this.resetAt && !isFirst) this.misses++;
    if (!isRefusal) this.relax(1 - 0.05 / Math.min(this.most, 200));
    else if (remaining < 1 && this.wasSurprisedAt < startedAt && !sample.group.isGuess && !isFirst) {
      this.wasSurprisedAt = now;
      this.reserve = Math.min(2 * this.reserve + 1, this.most / 4);
      this.caution = Math.min(8 * this.caution, 32);
    }
    if (startedAt < this.renewedAt) return;

    if (!isRefusal && cost > 0) this.checkRoughness(quota, sample);
    this.spent = FADE * this.spent + (isRefusal ? 0 : this.unitsOf(cost));
    this.deducted *= FADE;
    // Of exchanges that were in flight together, the one that reports the least was counted last.
    if (!isRenewed && startedAt < this.learnedAt && remaining > expected) return;
    if (!isFirst && !isRenewed) this.deducted += Math.max(expected - remaining, 0);
    const unanswered = this.countsCost(cost) ? load.cost : load.count;
    this.weight = Math.max((this.deducted - unanswered) / (this.spent + 1), 1);

    const isSpending = !isRenewed && remaining <= this.remaining;
    this.nearestReset = Math.min(isSpending ? this.nearestReset : Infinity, resetAt - startedAt);
    const movesOff = resetAt - startedAt > this.nearestReset + 1.5 * ROUNDING;
    const isBucket =
      this.refill > 0 || (!isFirst && remaining < this.remaining && movesOff && !isRenewed && !isRefusal);
    if (
      isBucket &&
      !isRefusal &&
      limit < Infinity &&
      reset > 0 &&
      (this.refill === 0 || 2 * remaining < limit)
    )
      this.refill = (limit - remaining) / reset;
    const isSameWindow =
      !isRenewed && !isBucket && remaining <= this.remaining && resetAt < this.resetAt + ROUNDING;
    this.resetAt = isSameWindow ? Math.min(resetAt, this.resetAt) : resetAt;
    if (isRenewed && !isFirst) this.renewedAt = startedAt;
    // The reset of a refusal may be that of a ban.
    this.period = Math.max(this.period, window, isRefusal && this.period > 0 ? 0 : reset);
    this.limit = limit;
    this.most = Math.max(this.most, remaining + this.unitsOf(cost));
    this.remaining = remaining;
    this.countedAt = startedAt;
    this.learnedAt = now;
  }

  /** Returns whether a refusal is this quota's, and waiting cures it. A Retry-After then outranks the reset. */
  takeBlame(
    { remaining, reset = 0 }: Quota,
    { cost }: Sample,
    retryAfter: number | undefined,
    now: number,
  ): boolean {
    const needed = /request/.test(this.name) || this.limit === Infinity ? 1 : Math.min(cost, this.limit);
    if (remaining >= Math.max(needed, 1)) return false;
    if (retryAfter !== undefined) this.resetAt = this.heldUntil = now + retryAfter;
    return this.isCredible && (retryAfter ?? reset) > 0;
  }

  /** A small bucket that refills in under a second announces a second. Its pace must then be found like any other. */
  private checkRoughness(
    { remaining, limit = Infinity, reset = 0 }: Quota,
    { cost, startedAt }: Sample,
  ): void {
    const gap = startedAt - this.countedAt;
    const isFull = Math.min(remaining, this.remaining) + this.unitsOf(cost) >= limit;
    this.earlyRefills = isFull && gap > 0 && gap < reset / 2 ? this.earlyRefills + 1 : 0;
    this.isRough = this.period <= 2 * ROUNDING && (this.isRough || this.earlyRefills >= 3);
  }

  private relax(factor: number): void {
    this.reserve *= factor;
    this.caution = Math.max(this.caution * factor, 1);
  }

  private unitsOf(cost: number): number {
    return this.countsCost(cost) ? cost : 1;
  }

  /** A quota counts costs, unless its name says requests or output, or it is too small to be counting these. */
  private countsCost(cost: number): boolean {
    return cost <= this.limit && !/request|output/.test(this.name);
  }
}
