import type { Quota } from '../../../kernel/messages/quota-headers.js';
import type { Sample } from './sample.js';

/** Resets are often rounded up to whole seconds. */
export const ROUNDING = 1000;
/** A reset that moves off by more is a bucket's. Less mistakes windows for buckets, and more misses small buckets. */
const BUCKET_SIGN = 1500;
/** How long after its start a request may be counted. More wastes the start of each window, and less is refused. */
const LONGEST_ARRIVAL = 400;
/** A bucket gets this much longer to refill, as requests travel unevenly. More delays a burst, and less is refused. */
const JITTER = 20;
/** What is known of the weight fades by this with each response. Nearer 1 is steadier, and slower to follow. */
const FADE = 0.97;
/** After a surprise, what is in flight counts so many times more, up to a most. More leaves the quota to rivals. */
const CAUTION_STEP = 8;
const MOST_CAUTION = 32;
/** The largest share that is left unspent. More costs pace, and less costs refusals where windows slide. */
const MOST_RESERVE = 0.25;
/** Reserve and caution shrink by this share for each quota's worth of successes, or so many. More is surprised again. */
const RELAXING = 0.05;
const RELAXED_WITHIN = 200;
/** After so many refusals past the reset, it is no longer believed. More are slower to notice an outage. */
const MOST_MISSES = 2;
/** Found full so often in a row, well before a reset this short, it holds nothing back. Fewer drop a true quota. */
const EARLY_REFILLS = 3;
const LONGEST_ROUGH_RESET = 2 * ROUNDING;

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
  /** Stands in for that, up to twice what successes have told. They tell little if answers take longer than the window. */
  private lastReset = 0;
  /** The shortest wait for the reset since what remains last rose. */
  private nearestReset = Infinity;
  /** For each millisecond, if it is a bucket. */
  private refill = 0;
  private nextEvenAt = 0;
  private heldUntil = 0;
  /** Of late: how much the server has deducted, and how much of that we can account for. */
  private deducted = 0;
  private spent = 0;
  /** After a refusal though there seemed to be enough: what is left unspent, and how often what is in flight counts. */
  private reserve = 0;
  private caution = 1;
  private surprisedAt = -Infinity;
  /** Refusals in a row that came though the reset had passed. */
  private misses = 0;
  /** Responses in a row that found it full well before its reset. Once there are enough, it stays so. */
  private earlyRefills = 0;

  constructor(name: string) {
    this.name = name;
  }

  /** When a request of this cost may start, on top of `load`. */
  opensAt(cost: number, load: InFlight): number {
    const inFlight = Math.max(this.weight, this.caution) * (this.countsCost(cost) ? load.cost : load.count);
    const needed = Math.min(this.weight * this.unitsOf(cost), this.limit);
    const lacking = inFlight + needed + Math.round(this.reserve) - this.remaining;
    if (lacking <= 0 || this.isRough) return this.heldUntil;
    if (this.refill > 0) return Math.max(this.countedAt + JITTER + lacking / this.refill, this.heldUntil);
    return Math.max(this.resetAt, this.nextEvenAt);
  }

  start({ cost, startedAt }: Sample): void {
    if (startedAt < this.resetAt) return;
    const usable = (this.limit < Infinity ? this.limit : this.most) - this.reserve;
    const share = Math.min((this.weight * this.unitsOf(cost)) / Math.max(usable, 1), 1);
    const period = Math.max(this.period, Math.min(this.lastReset, 2 * this.period || Infinity));
    this.nextEvenAt = Math.max(this.nextEvenAt, startedAt) + share * period;
  }

  record(quota: Quota, sample: Sample, isRefusal: boolean, now: number): void {
    const { remaining, limit = Infinity, window = 0, reset = window } = quota;
    const { startedAt, cost } = sample;
    const isFirst = this.learnedAt === -Infinity;
    if (!isRefusal) this.relax();
    else if (remaining < 1 && !isFirst) this.beware(startedAt, now);
    if (startedAt < this.renewedAt) return;

    if (!isRefusal && cost > 0) this.checkRoughness(quota, sample);
    this.spent = FADE * this.spent + (isRefusal ? 0 : this.unitsOf(cost));
    this.deducted *= FADE;
    const isRenewed = isFirst || (this.refill === 0 && startedAt >= this.resetAt);
    if (!isRenewed) {
      const expected = Math.min(this.remaining + this.refill * (startedAt - this.countedAt), limit);
      // Of exchanges that were in flight together, the one that reports the least was counted last.
      if (startedAt < this.learnedAt && remaining > expected) return;
      this.deducted += Math.max(expected - remaining, 0);
    } else if (!isFirst) this.renewedAt = startedAt;

    const wait = reset + Math.min(now - startedAt, LONGEST_ARRIVAL);
    const isFalling = !isRenewed && remaining <= this.remaining;
    this.nearestReset = Math.min(isFalling ? this.nearestReset : Infinity, wait);
    const isBucket = this.refill > 0 || (!isRefusal && wait > this.nearestReset + BUCKET_SIGN);
    if (isBucket && !isRefusal) this.measureRefill(quota);
    // Each response rounds the same reset up differently, so the earliest is the best.
    const isSameWindow = isFalling && !isBucket && startedAt + wait < this.resetAt + ROUNDING;
    this.resetAt = Math.min(startedAt + wait, isSameWindow ? this.resetAt : Infinity);
    // The reset of a refusal may be that of a ban.
    this.period = Math.max(this.period, window, isRefusal ? 0 : reset);
    this.lastReset = reset || this.lastReset;
    this.limit = limit;
    this.most = Math.max(this.most, remaining + this.unitsOf(cost));
    this.remaining = remaining;
    this.countedAt = startedAt;
    this.learnedAt = now;
  }

  /** Returns whether a refusal is this quota's, and waiting cures it. A Retry-After then outranks the reset. */
  takeBlame(quota: Quota, cost: number, retryAfter: number | undefined, now: number): boolean {
    const { remaining, limit = 1, reset = 0 } = quota;
    if (remaining >= Math.max(/request/.test(this.name) ? 1 : Math.min(cost, limit), 1)) return false;
    if (retryAfter !== undefined) this.resetAt = this.heldUntil = now + retryAfter;
    // Only a bucket has something to give long before its reset.
    if (reset > (retryAfter ?? reset) + BUCKET_SIGN) this.measureRefill(quota);
    return this.misses < MOST_MISSES && !this.isRough && (retryAfter ?? reset) > 0;
  }

  /** What the server deducts for each unit of ours. It is more than 1 if others spend too, or if it counts tokens. */
  private get weight(): number {
    return Math.max(this.deducted / (this.spent + 1), 1);
  }

  /** A small bucket that refills in under a second announces a second. Its pace must then be found like any other. */
  private get isRough(): boolean {
    return this.earlyRefills >= EARLY_REFILLS && this.period <= LONGEST_ROUGH_RESET;
  }

  private checkRoughness({ remaining, limit = Infinity, reset = 0 }: Quota, sample: Sample): void {
    const gap = sample.startedAt - this.countedAt;
    const isFull = Math.min(remaining, this.remaining) + this.unitsOf(sample.cost) >= limit;
    if (!this.isRough) this.earlyRefills = isFull && gap > 0 && gap < reset / 2 ? this.earlyRefills + 1 : 0;
  }

  private measureRefill({ remaining, limit = 0, reset = 0 }: Quota): void {
    if (remaining < limit && reset > 0) this.refill = (limit - remaining) / reset;
  }

  private beware(startedAt: number, now: number): void {
    if (startedAt >= this.resetAt) this.misses++;
    if (startedAt <= this.surprisedAt) return;
    this.surprisedAt = now;
    this.reserve = Math.min(2 * this.reserve + 1, MOST_RESERVE * this.most);
    this.caution = Math.min(CAUTION_STEP * this.caution, MOST_CAUTION);
  }

  private relax(): void {
    const factor = 1 - RELAXING / Math.min(this.most, RELAXED_WITHIN);
    this.misses = 0;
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
