import { GrowingLimit } from './growing-limit.js';
import { CATCH_UP } from './ramp.js';
import type { Sample } from './sample.js';

/** A new rate is this share of what the server has accepted. */
const MARGIN = 0.96;
/** Fewer accepted requests than this are too rough a measure of a rate. */
const FEW = 8;
const SHORTEST_PLATEAU = 24;
/** A limit is left alone for this many requests for each that its last test has cost. */
const PLATEAU_PER_LOSS = 50;
/** An outage that is longer than this may be a ban, or the rest of a window. */
const LONG = 900;
/** A server that has taken our load for this long, and then stops, is more likely down than at its limit. */
const PROVEN_AFTER = 2000;
/** The shortest window that servers count in. */
const SHORTEST_WINDOW = 1000;

/** A moment at which the server's allowance had run out, or had just been renewed. */
interface Mark {
  readonly time: number;
  readonly accepted: number;
  /** How long the outage before it was, and how many requests had been accepted before that. */
  readonly closedFor: number;
  readonly count: number;
  /** The rate over both. */
  readonly average: number;
}

/** What is known of an outage that has ended. */
export interface Closure {
  readonly since: number;
  readonly until: number;
  readonly isRefusing: boolean;
  readonly failures: number;
  /** How many requests at once the server seems to take, if that explains the outage. */
  readonly cap: number | undefined;
}

/**
 * How much load a server takes: a limit on the rate, on requests at once, or both. The rate is what the server has
 * accepted between the moments at which its allowance ran out. Each limit then grows again, the more slowly the more
 * often it has been confirmed and the more that has cost.
 */
export class Capacity {
  /** In cost for each millisecond. */
  rate: GrowingLimit | undefined = undefined;
  cap: GrowingLimit | undefined = undefined;
  meanCost = 1;
  private marks: readonly Mark[];
  private isNew = true;
  private reopenings = 0;
  /** The cost of the exchanges that have started and not failed. */
  accepted = 0;
  /** Time in which we had nothing to send, which says nothing about the server. */
  private idle = 0;
  private nextStartAt = 0;

  constructor(now: number) {
    this.marks = [{ time: now, accepted: 0, closedFor: 0, count: 0, average: 0 }];
  }

  get concurrency(): number {
    return Math.floor(this.cap?.value ?? Infinity);
  }

  /** Whether a limit has grown past what is known to be safe. */
  get isTesting(): boolean {
    return this.isRateRaised || this.concurrency > (this.cap?.base ?? Infinity);
  }

  get opensAt(): number {
    return this.rate ? this.nextStartAt : 0;
  }

  /** `haste` is how fast the limits may grow. However costly it is, the next may start by `latest`. */
  onStart(
    { cost, level, startedAt, number }: Sample,
    failureTime: number,
    haste: number,
    latest: number,
  ): void {
    const { rate, cap, nextStartAt } = this;
    this.accepted += cost;
    this.meanCost += (Math.max(cost, 0.01) - this.meanCost) / Math.min(number, 8);
    const unheard = Math.min((Math.min(rate?.value ?? Infinity, 1e6) * failureTime) / this.meanCost, level);
    if (haste > 0 && cap && level >= this.concurrency) cap.grow(haste, 0.4 * level, startedAt);
    if (!rate) return;
    if (haste > 0 && startedAt < nextStartAt + 4 * CATCH_UP && rate.value < 1000 * this.meanCost)
      rate.grow(haste, unheard, startedAt);
    this.nextStartAt = Math.min(Math.max(nextStartAt, startedAt - CATCH_UP) + cost / rate.value, latest);
  }

  /** An exchange was not accepted. If it says nothing about the load, its turn is free again. */
  refund({ cost }: Sample, isTurnFree: boolean): void {
    this.accepted -= cost;
    if (isTurnFree && this.rate) this.nextStartAt -= cost / this.rate.value;
  }

  skip(time: number): void {
    this.idle += time;
  }

  /** A limit has grown too far, and goes back. `cap` is set if fewer at once would explain the failures. */
  retreat(cap: number | undefined, losses: number, noise: number, now: number): void {
    const { rate } = this;
    const isCapped = cap !== undefined && cap >= 0.8 * (this.cap?.base ?? Infinity);
    if (cap !== undefined) this.cap = capAt(cap, this.cap, losses, now);
    else if (!this.cap || this.concurrency === this.cap.base) this.cap = undefined;
    else this.cap = capAt(this.cap.base, this.cap, losses, now);
    if (rate && isCapped)
      this.rate = new GrowingLimit(rate.value, Math.max(rate.plateau / 3, SHORTEST_PLATEAU), now);
    else if (rate && this.isRateRaised) {
      const average = MARGIN * this.measure(now, noise);
      // If the server's limit was far above ours, the average is far below it.
      const base =
        average > 1.25 * rate.base ? Math.min(Math.sqrt(average * rate.value), 1.4 * average) : average;
      this.setRate(
        Math.min(Math.max(base, (noise > 0 ? 1 : 0.85) * rate.base), 0.95 * rate.value),
        losses,
        now,
      );
    }
    this.mark(now);
  }

  /** The server accepts requests again. */
  reopen({ since, until, isRefusing, failures, cap }: Closure, noise: number): void {
    const { rate, isNew } = this;
    const last = this.marks.at(-1)!;
    const closedFor = until - since;
    const openFor = Math.max(since - this.idle - last.time, 0);
    const count = this.countSince(last) - 1;
    const isLong = closedFor > LONG;
    // A first limit on requests at once is often a little too high, and takes a few steps to settle.
    const isCapped = cap !== undefined && cap >= (this.cap?.base ?? 0) * (this.reopenings++ < 3 ? 0.6 : 1);
    // One outage says nothing about the pace. A limit comes again and again, or says "too many" from the start.
    const isAgain = !isNew && openFor < Math.max(3 * closedFor, 10_000) && (!isLong || last.closedFor > 0);
    const isLimit =
      isAgain ||
      (rate ? isRefusing || !isLong : isRefusing && count > 0 && (!isLong || openFor < PROVEN_AFTER));

    if (cap !== undefined) this.cap = capAt(cap, this.cap, Math.min(failures, 3), until);
    else if (isLimit) this.cap = undefined;
    if (isLimit && !isCapped) {
      const average = Math.max(MARGIN * this.measure(until, noise), this.leastRate(count, last));
      // Time under a ban is no measure of a rate. What came before it is, unless that is all that a long window allows.
      const before = this.rateBefore(since, count, openFor);
      const missed = (before * closedFor) / this.meanCost;
      if (!isLong || missed < FEW || 0.8 * before < average)
        this.setRate(average, isRefusing ? failures : 1, until);
      else {
        const isWindow = last.closedFor > LONG && count >= FEW && count < 1.3 * last.count;
        const base = isWindow
          ? Math.sqrt(0.8 * before * average)
          : (rate && count >= FEW ? 0.9 : 0.8) * before;
        const plateau = Math.max(missed * (rate ? 16 : 4), 20 * failures);
        this.rate = new GrowingLimit(
          Math.min(base, rate?.value ?? Infinity),
          Math.max(plateau, SHORTEST_PLATEAU),
          until,
        );
        this.nextStartAt = until + this.meanCost / this.rate.value;
      }
    }
    // The first spell began with a full allowance, and a long outage may be no measure of anything.
    if (isNew || (isLong && !isLimit) || (isLong && count >= FEW)) this.marks = [];
    this.mark(until, closedFor, count, (count * this.meanCost) / (openFor + closedFor));
  }

  /** Sets the limits, to see whether fewer exchanges fail under them. */
  lowerTo(rate: number | undefined, cap: number | undefined, now: number): void {
    if (rate !== undefined) this.rate = new GrowingLimit(rate, 2 * SHORTEST_PLATEAU, now);
    if (cap && cap < this.concurrency) this.cap = capAt(cap, undefined, 0, now);
    this.marks = [];
    this.mark(now);
  }

  forget(): void {
    this.rate = this.cap = undefined;
    this.isNew = true;
  }

  /** Returns a function that undoes what is learned from here on. */
  save(): () => void {
    const { rate, cap, marks, isNew } = this;
    return () => void Object.assign(this, { rate, cap, marks, isNew });
  }

  private get isRateRaised(): boolean {
    return this.rate !== undefined && this.rate.value > 1.02 * this.rate.base;
  }

  /** A short spell is too rough a measure to fall far below what was measured before it. */
  private leastRate(count: number, last: Mark): number {
    const base = this.rate?.base ?? 0;
    if (count < last.count / 2 && last.closedFor > LONG) return Math.min(0.8 * last.average, 0.8 * base);
    return count >= FEW ? 0 : base * (last.closedFor > 0 ? 0.4 : 0.85);
  }

  /** The rate at which requests were accepted until an outage began, over several spells if the last was short. */
  private rateBefore(since: number, count: number, openFor: number): number {
    const { meanCost, marks } = this;
    const [oldest] = marks as [Mark];
    if (count >= FEW || this.isNew) return (count * meanCost) / Math.max(openFor, SHORTEST_WINDOW);
    // That spell began with a full allowance, so less of it counts.
    const accepted = this.countSince(oldest) + 0.7 * oldest.count;
    const rate = (accepted * meanCost) / Math.max(since - this.idle - oldest.time, SHORTEST_WINDOW);
    return this.rate && oldest.closedFor > LONG
      ? this.rate.base
      : Math.min(rate, this.rate?.base ?? Infinity);
  }

  private setRate(wanted: number, losses: number, now: number): void {
    const base = Math.min(wanted, this.rate?.value ?? Infinity);
    // A first rate that rests on a handful of requests is a guess.
    const isGuess = this.isNew && this.accepted < (FEW * this.meanCost) / 2;
    this.rate = new GrowingLimit(
      base,
      isGuess ? SHORTEST_PLATEAU / 2 : plateauAfter(this.rate, base, losses),
      now,
    );
    this.nextStartAt = Math.max(this.nextStartAt, now + this.meanCost / base);
  }

  private mark(now: number, closedFor = 0, count = 0, average = 0): void {
    // The exchange that shows that the server is back belongs to what follows.
    const accepted = this.accepted - (closedFor > 0 ? this.meanCost : 0);
    this.marks = [...this.marks.slice(-7), { time: now - this.idle, accepted, closedFor, count, average }];
    this.isNew = false;
  }

  private countSince(mark: Mark): number {
    return (this.accepted - mark.accepted) / this.meanCost;
  }

  /** What the server has accepted of late, for each millisecond. Random failures are added, as they take no allowance. */
  private measure(now: number, noise: number): number {
    const { marks } = this;
    const from = marks.findLast((mark) => this.countSince(mark) > FEW) ?? marks[0]!;
    const accepted = Math.max(this.accepted - from.accepted - this.meanCost, this.meanCost);
    return (
      accepted /
      Math.max(now - this.idle - from.time, this.isNew && accepted < FEW * this.meanCost ? 250 : 1) /
      (1 - noise)
    );
  }
}

function capAt(cap: number, previous: GrowingLimit | undefined, losses: number, now: number): GrowingLimit {
  return new GrowingLimit(cap, Math.max(plateauAfter(previous, cap, losses), 4 * cap), now);
}

/** A limit that is found again where it was is left alone for longer. One that has moved is soon tried again. */
function plateauAfter(previous: GrowingLimit | undefined, base: number, losses: number): number {
  const least = Math.max(SHORTEST_PLATEAU, 8 * Math.min(losses, 10));
  if (!previous) return least;
  const change = base > 1.25 * previous.base ? 1 / 3 : base < 0.7 * previous.base ? 1 : 2.5;
  return Math.max(Math.min(change * previous.plateau, PLATEAU_PER_LOSS * (losses + 2)), least);
}
