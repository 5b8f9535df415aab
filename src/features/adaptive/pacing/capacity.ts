import { GrowingLimit, plateauAfter, SHORTEST_PLATEAU } from './growing-limit.js';
import { FEW, LONG, Meter, type Spell } from './meter.js';
import { CATCH_UP } from './ramp.js';
import type { Sample } from './sample.js';

/** A new rate is this share of what the server has accepted. */
const MARGIN = 0.96;
/** A rate grows no further than this beyond what is sent, since only then does it hold anything back. */
const MOST_AHEAD = 1.5;
/** A server that has taken our load for this long, and then stops, is more likely down than at its limit. */
const PROVEN_AFTER = 2000;

/** What is known of an outage that has ended. */
export interface Closure {
  readonly since: number;
  readonly until: number;
  readonly isRefusing: boolean;
  readonly failures: number;
  /** Whether it had too many failures for chance. */
  readonly isProof: boolean;
  /** The longest wait that the server has ever named, or 0. */
  readonly longestHold: number;
  /** How many requests at once the server seems to take, if that explains the outage. */
  readonly cap: number | undefined;
}

/**
 * How much load a server takes: a limit on the rate, on requests at once, or both. Each is set a little under what the
 * server has accepted, and then grows until the server objects again.
 */
export class Capacity {
  /** In cost for each millisecond. */
  rate: GrowingLimit | undefined = undefined;
  cap: GrowingLimit | undefined = undefined;
  readonly meter: Meter;
  private capsFound = 0;
  private nextStartAt = 0;

  constructor(now: number) {
    this.meter = new Meter(now);
  }

  get concurrency(): number {
    return Math.floor(this.cap?.value ?? Infinity);
  }

  get isKnown(): boolean {
    return (this.rate ?? this.cap) !== undefined;
  }

  /** Whether a limit has grown past what is known to be safe. */
  get isTesting(): boolean {
    return this.isRateRaised || this.isCapRaised;
  }

  get isRateRaised(): boolean {
    return this.rate !== undefined && this.rate.value > 1.02 * this.rate.base;
  }

  get opensAt(): number {
    return this.rate ? this.nextStartAt : 0;
  }

  /** `haste` is how fast the limits may grow. However costly it is, the next may start by `latest`. */
  onStart(sample: Sample, failureTime: number, haste: number, latest: number): void {
    const { rate, cap, meter, nextStartAt } = this;
    const { cost, level, startedAt } = sample;
    meter.onStart(sample);
    if (haste > 0 && cap && level >= this.concurrency) cap.grow(haste, 0.4 * level, startedAt);
    if (!rate) return;
    const wasHeld = startedAt < nextStartAt + 4 * CATCH_UP && rate.value < MOST_AHEAD * meter.sentRate;
    if (haste > 0 && wasHeld)
      rate.grow(haste, Math.min((rate.value * failureTime) / meter.meanCost, level), startedAt);
    this.nextStartAt = Math.min(Math.max(nextStartAt, startedAt - CATCH_UP) + cost / rate.value, latest);
  }

  /** Gives the turn of an exchange that was not accepted to the next. */
  freeTurn({ cost }: Sample): void {
    if (this.rate) this.nextStartAt -= cost / this.rate.value;
  }

  /** A limit has grown too far, and goes back. `cap` is set if fewer at once would explain the failures. */
  retreat(cap: number | undefined, losses: number, now: number): void {
    const { rate, isRateRaised } = this;
    const isCapped = cap !== undefined && cap >= 0.8 * (this.cap?.base ?? Infinity);
    if (cap !== undefined) this.setCap(cap, losses, now);
    else if (!this.cap || !this.isCapRaised || isRateRaised) this.cap = undefined;
    else this.setCap(Math.max(this.cap.base, Math.floor(0.7 * this.cap.value)), losses, now);

    if (rate && isCapped)
      this.rate = new GrowingLimit(rate.value, Math.max(rate.plateau / 3, SHORTEST_PLATEAU), now);
    else if (rate && isRateRaised) {
      const average = MARGIN * this.meter.average(now);
      // If the server's limit was far above ours, the average is far below it.
      const base =
        average > 1.25 * rate.base ? Math.min(Math.sqrt(average * rate.value), 2 * average) : average;
      this.setRate(Math.min(Math.max(base, 0.85 * rate.base), 0.95 * rate.value), losses, now);
    }
    this.meter.mark(now, false);
  }

  /** The server accepts requests again. */
  reopen(closure: Closure): void {
    const { meter } = this;
    const { since, until, failures, cap } = closure;
    const spell = meter.spellEndedBy(since, until);
    const isLimit = this.isLimit(spell, closure);
    // A first limit on requests at once is often a little too high, and takes a few steps to settle.
    const isCapped = cap !== undefined && cap >= (this.cap?.base ?? 0) * (this.capsFound++ < 3 ? 0.8 : 1);

    if (cap !== undefined) this.setCap(cap, Math.min(failures, 3), until);
    else if (isLimit) this.cap = undefined;
    if (isLimit && !isCapped) this.learnRate(spell, closure);
    // The first spell began with a full allowance, and a long outage may be no measure of anything.
    meter.mark(until, meter.isNew || (spell.closedFor > LONG && (!isLimit || spell.count >= FEW)), spell);
  }

  /** Sets the limits, to see whether fewer exchanges fail under them. A `cap` of 0 sets none. */
  lowerTo(rate: number, cap: number, now: number): void {
    this.rate = new GrowingLimit(rate, Math.max(this.rate?.plateau ?? 0, 2 * SHORTEST_PLATEAU), now);
    if (cap > 0) this.cap = new GrowingLimit(cap, Math.max(SHORTEST_PLATEAU, 4 * cap), now);
    this.meter.mark(now, true);
  }

  forget(): void {
    this.rate = this.cap = undefined;
    this.meter.isNew = true;
  }

  /** Returns a function that undoes what is learned from here on. */
  save(): () => void {
    const { rate, cap } = this;
    const restoreMeter = this.meter.save();
    return () => (Object.assign(this, { rate, cap }), restoreMeter());
  }

  private get isCapRaised(): boolean {
    return this.cap !== undefined && this.cap.value >= this.cap.base + 1;
  }

  /** One outage says nothing about the pace. A limit comes again and again, or says "too many" from the start. */
  private isLimit({ count, openFor, closedFor }: Spell, { isRefusing }: Closure): boolean {
    const { rate, cap, meter } = this;
    const isLong = closedFor > LONG;
    // The brief outages of a server that is full at times are no forerunners of a long one.
    const hasForerunner = !isLong || meter.lastSpell.closedFor > (cap && !rate ? LONG : 0);
    if (!meter.isNew && hasForerunner && openFor < Math.max(3 * closedFor, 10_000)) return true;
    return rate ? isRefusing || !isLong : isRefusing && count > 0 && (!isLong || openFor < PROVEN_AFTER);
  }

  private learnRate(spell: Spell, closure: Closure): void {
    const { rate, meter } = this;
    const { since, until, isRefusing, failures } = closure;
    const { count, closedFor } = spell;
    const last = meter.lastSpell;
    const average = Math.max(MARGIN * meter.average(until), this.leastRate(spell, closure));
    const before = meter.before(spell, since, rate?.base);
    const turnsAt = (pace: number): number => (pace * closedFor) / meter.meanCost;
    if (closedFor <= LONG || turnsAt(before) < FEW || 0.8 * before < average)
      return this.setRate(average, isRefusing ? failures : 1, until);

    // Time under a ban is no measure of a rate, so the rate is a little under what came before it. If a lower rate has
    // let no more through, it was a long window instead, and the rate goes halfway to the average.
    const isWindow = last.closedFor > LONG && count < 1.3 * last.count + 1;
    const base = isWindow ? Math.sqrt(0.8 * before * average) : (rate && count >= FEW ? 0.9 : 0.8) * before;
    const highest = rate?.value ?? Infinity;
    const missed = turnsAt(Math.min(before, highest));
    const plateau = Math.max(missed * (rate ? 16 : 4), 20 * failures, SHORTEST_PLATEAU);
    this.rate = new GrowingLimit(Math.min(base, highest), plateau, until);
    this.nextStartAt = until + meter.lastCost / this.rate.value;
  }

  /** Keeps a rough measure, or a false alarm, from setting a rate that is far too low. */
  private leastRate({ count, closedFor }: Spell, { isProof, longestHold }: Closure): number {
    const { meanCost, lastSpell: last } = this.meter;
    const base = this.rate?.base ?? 0;
    let bySpell = count >= FEW ? 0 : base * (last.closedFor > 0 ? 0.4 : 0.85);
    if (count < last.count / 2 && last.closedFor > LONG)
      bySpell = 0.8 * Math.min((last.count * meanCost) / (last.openFor + last.closedFor), base);
    // A server that names its waits takes a request after each.
    const byHolds = longestHold && (0.5 * meanCost) / Math.max(longestHold, closedFor);
    return Math.max(bySpell, byHolds, isProof ? 0 : 0.7 * base);
  }

  private setRate(wanted: number, losses: number, now: number): void {
    const { rate, meter } = this;
    const base = Math.min(wanted, rate?.value ?? Infinity);
    const plateau = meter.isGuess(now) ? SHORTEST_PLATEAU / 2 : plateauAfter(rate, base, losses);
    this.rate = new GrowingLimit(base, plateau, now);
    this.nextStartAt = Math.max(this.nextStartAt, now + meter.lastCost / base);
  }

  private setCap(cap: number, losses: number, now: number): void {
    this.cap = new GrowingLimit(cap, Math.max(plateauAfter(this.cap, cap, losses), 4 * cap), now);
  }
}
