import { GrowingLimit, type Loss, plateauAfter, SHORTEST } from './growing-limit.js';
import { FEW, LONG, Meter, type Spell } from './meter.js';
import { CATCH_UP } from './ramp.js';
import type { Sample } from './sample.js';

/** A new rate is this share of what the server has accepted. Higher is quicker, and refused more. */
const MARGIN = 0.96;
/** A rate that has grown by this is being tested. */
const RAISED = 1.02;
/** A rate grows only at a start that came this soon after its turn, and only to so many times what is sent. */
const HELD = { within: 16, ahead: 1.5 };
/** A test that fails leaves a rate of at least so much of its base, and at most so much of what it had grown to. */
const RETREAT = { least: 0.85, most: 0.95 };
/** An average this far above the base shows that the server's limit is far above that average too. */
const FAR_ABOVE = 1.25;
/** The share of a rate that a poor measure leaves at least. Lower follows a fall sooner, and starves more. */
const KEPT = { falseAlarm: 0.7, rough: 0.85, roughAgain: 0.4, ofGrown: 0.3 };
/** A cap stays for so many round trips at least. One that has grown too far goes back to this share. */
const CAP = { roundTrips: 4, retreat: 0.7, unheard: 0.4, losses: 3 };
/** A cap explains failures if it is this share of the last. A first one is often too high, and takes steps to settle. */
const SETTLING = { share: 0.8, steps: 3 };
/** Outages show a limit if they are less than so long apart, or so many times their length. */
const RECURRING = { time: 10_000, lengths: 3 };
/** A server that has taken our load for this long, and then stops, is more likely down than at its limit. */
const PROVEN_AFTER = 2000;
/** After a first ban and a later one: the share that is left of the pace, and for how many times the ban's length. */
const BAN = { first: { share: 0.8, lengths: 4 }, later: { share: 0.9, lengths: 16 }, startsPerLoss: 20 };
/** After a ban, each of the next few refusals leaves this share of the rate. More of them risk a crawl on a noisy server. */
const TRIM = { share: 0.9, times: 3 };
/** A spell that has let no more than this multiple of the last one's requests through was a window, and no ban. */
const SAME_WINDOW = 1.3;

/** What is known of an outage that has ended. */
export interface Closure {
  readonly since: number;
  readonly until: number;
  readonly isRefusing: boolean;
  readonly failures: number;
  /** Whether it had too many failures for chance. */
  readonly isProof: boolean;
  /** How many requests at once the server seems to take, if that explains the outage. */
  readonly cap: number | undefined;
}

/**
 * How much load a server takes: a limit on the rate, on requests at once, or both. Each is set a little under what the
 * server has accepted, and then grows until the server objects again.
 */
export class Capacity {
  readonly meter: Meter;
  /** In cost for each millisecond. */
  private rate: GrowingLimit | undefined = undefined;
  private cap: GrowingLimit | undefined = undefined;
  private capsFound = 0;
  private trimsLeft = 0;
  private nextStartAt = 0;

  constructor(now: number) {
    this.meter = new Meter(now);
  }

  get pace(): number {
    return this.rate?.value ?? Infinity;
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
    return this.rate !== undefined && this.rate.value > RAISED * this.rate.base;
  }

  get opensAt(): number {
    return this.rate ? this.nextStartAt : 0;
  }

  /** A probe makes no limit grow. However costly the exchange is, the next may start by `latest`. */
  onStart(sample: Sample, isProbe: boolean, failureTime: number, latest: number): void {
    const { rate, cap, meter, nextStartAt } = this;
    const { cost, level, startedAt } = sample;
    meter.onStart(sample);
    if (!isProbe && cap && level >= this.concurrency) cap.grow(CAP.unheard * level, startedAt);
    if (!rate) return;
    if (!isProbe && startedAt < nextStartAt + HELD.within && rate.value < HELD.ahead * meter.sentRate)
      rate.grow(Math.min((rate.value * failureTime) / meter.meanCost, level), startedAt);
    this.nextStartAt = Math.min(Math.max(nextStartAt, startedAt - CATCH_UP) + cost / rate.value, latest);
  }

  /** Gives the turn of an exchange that was not accepted to the next. */
  freeTurn({ cost }: Sample): void {
    if (this.rate) this.nextStartAt -= cost / this.rate.value;
  }

  /** A limit has grown too far, and goes back. `cap` is set if fewer at once would explain the failures. */
  retreat(cap: number | undefined, loss: Loss, now: number): void {
    const { rate, isRateRaised } = this;
    const isCapped = cap !== undefined && cap >= SETTLING.share * (this.cap?.base ?? Infinity);
    if (cap !== undefined) this.setCap(cap, loss, now);
    else if (!this.cap || !this.isCapRaised || isRateRaised) this.cap = undefined;
    else this.setCap(Math.max(this.cap.base, Math.floor(CAP.retreat * this.cap.value)), loss, now);

    if (rate && isCapped) this.rate = new GrowingLimit(rate.value, SHORTEST, now);
    else if (rate && isRateRaised) {
      const average = MARGIN * this.meter.average(now);
      const base =
        average > FAR_ABOVE * rate.base ? Math.min(Math.sqrt(average * rate.value), 2 * average) : average;
      this.setRate(Math.min(Math.max(base, RETREAT.least * rate.base), RETREAT.most * rate.value), loss, now);
    }
    this.meter.mark(now, false);
  }

  /** A server that has banned us may count lone refusals toward the next ban. Returns whether the rate is lower for this one. */
  trim(now: number): boolean {
    if (this.trimsLeft === 0) return false;
    this.trimsLeft--;
    this.rate = new GrowingLimit(TRIM.share * this.pace, this.rate!.plateau, now);
    return true;
  }

  /** The server accepts requests again. */
  reopen(closure: Closure): void {
    const { meter } = this;
    const { since, until, failures, cap } = closure;
    const spell = meter.spellEndedBy(since, until);
    const isLimit = this.isLimit(spell, closure);
    const isCapped =
      cap !== undefined &&
      cap >= (this.cap?.base ?? 0) * (this.capsFound++ < SETTLING.steps ? SETTLING.share : 1);

    if (cap !== undefined)
      this.setCap(cap, { requests: Math.min(failures, CAP.losses), time: spell.closedFor }, until);
    else if (isLimit) this.cap = undefined;
    if (isLimit && !isCapped) this.learnRate(spell, closure);
    // The first spell began with a full allowance, and a long outage may be no measure of anything.
    meter.mark(until, meter.isNew || (spell.closedFor > LONG && (!isLimit || spell.count >= FEW)), spell);
  }

  private get isCapRaised(): boolean {
    return this.cap !== undefined && this.cap.value >= this.cap.base + 1;
  }

  /** One outage says nothing about the pace. A limit comes again and again, or says "too many" from the start. */
  private isLimit({ count, openFor, closedFor }: Spell, { isRefusing }: Closure): boolean {
    const { rate, cap, meter } = this;
    const isLong = closedFor > LONG;
    // The brief outages of a server that is full at times are no forerunners of a long one.
    const hasForerunner = !meter.isNew && (!isLong || meter.lastSpell.closedFor > (cap && !rate ? LONG : 0));
    if (hasForerunner && openFor < Math.max(RECURRING.lengths * closedFor, RECURRING.time)) return true;
    return rate ? isRefusing || !isLong : isRefusing && count > 0 && (!isLong || openFor < PROVEN_AFTER);
  }

  private learnRate(spell: Spell, { since, until, isRefusing, isProof, failures }: Closure): void {
    const { rate, meter } = this;
    const { count, closedFor } = spell;
    const average = Math.max(MARGIN * meter.average(until), this.leastRate(spell, isProof));
    const before = meter.before(spell, since, rate?.base);
    const turnsAt = (pace: number): number => (pace * closedFor) / meter.meanCost;
    if (closedFor <= LONG || turnsAt(before) < FEW || BAN.first.share * before < average)
      return this.setRate(average, { requests: isRefusing ? failures : 1, time: closedFor }, until);

    // Time under a ban is no measure of a rate, so the rate is a little under what came before it. If a lower rate has
    // let no more through, it was a long window instead, and the rate goes halfway to the average.
    const isWindow = meter.lastSpell.closedFor > LONG && count < SAME_WINDOW * meter.lastSpell.count + 1;
    const { share } = rate && count >= FEW ? BAN.later : BAN.first;
    const base = isWindow ? Math.sqrt(BAN.first.share * before * average) : share * before;
    const { lengths } = rate ? BAN.later : BAN.first;
    const missed = turnsAt(Math.min(before, this.pace));
    const starts = Math.max(lengths * missed, BAN.startsPerLoss * failures, SHORTEST.starts);
    const time = Math.max(BAN.later.lengths * closedFor, SHORTEST.time);
    this.rate = new GrowingLimit(Math.min(base, this.pace), { starts, time, trust: 0 }, until);
    this.trimsLeft = TRIM.times;
    this.nextStartAt = until + meter.lastCost / this.pace;
  }

  /** Keeps a poor measure from setting a rate that is far too low. */
  private leastRate({ count, closedFor }: Spell, isProof: boolean): number {
    const { rate, meter } = this;
    if (!rate) return 0;
    if (rate.hasDoubled && closedFor < 2 * LONG) return KEPT.ofGrown * rate.value;
    const rough = count >= FEW ? 0 : meter.lastSpell.closedFor > 0 ? KEPT.roughAgain : KEPT.rough;
    return Math.max(rough, isProof ? 0 : KEPT.falseAlarm) * rate.base;
  }

  private setRate(wanted: number, loss: Loss, now: number): void {
    const { rate, meter } = this;
    const base = Math.min(wanted, this.pace);
    const plateau = meter.isGuess(now)
      ? { ...SHORTEST, starts: SHORTEST.starts / 2 }
      : plateauAfter(rate, this.isRateRaised, base, loss);
    this.rate = new GrowingLimit(base, plateau, now);
    this.nextStartAt = Math.max(this.nextStartAt, now + meter.lastCost / base);
  }

  private setCap(cap: number, loss: Loss, now: number): void {
    const plateau = plateauAfter(this.cap, this.isCapRaised, cap, loss);
    this.cap = new GrowingLimit(
      cap,
      { ...plateau, starts: Math.max(plateau.starts, CAP.roundTrips * cap) },
      now,
    );
  }
}
