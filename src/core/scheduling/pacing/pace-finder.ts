import { ProbingLimit } from './probing-limit.js';

/** One exchange, from its start to its response's head. */
export interface Sample {
  /** Counts a key's exchanges, from 1. */
  readonly number: number;
  readonly cost: number;
  readonly startedAt: number;
  /** How many of the key's requests were running at its start, itself included. */
  readonly level: number;
  /** Whether it started as early as the learned rate allowed. */
  readonly heldByRate: boolean;
}

const FIRST_CONCURRENCY = 4;
/** Each outcome fades the score of the refusals before it by this. */
const FADE = 0.9;
/** Three refusals close together pass this, and a small, steady share of them does not. */
const THRESHOLD = 2.5;
/** A steady share of refusals that cuts do not end raises the threshold by this times the share, up to a tenth. */
const NOISE_WEIGHT = 15;
/** Requests that are always refused raise it too, up to this share. It is taken over some 200 outcomes. */
const MOST_EXCUSED = 0.4;
const SLOW_FADE = 0.995;
/** How many of the latest outcomes belong to the burst that causes a cut. */
const BURST = 12;
const REMEMBERED = 32;
/** A first limit on concurrency is often a little too high. It may take this many small cuts to settle. */
const FIRST_CUTS = 3;
/** A new rate is this share of what the server accepted. */
const MARGIN = 0.95;
/** How far a probing rate may run ahead of what is accepted. */
const MOST_AHEAD = 8;
/** Timers are not exact, so starts may catch up on this many milliseconds. */
const CATCH_UP = 2;
/** A gap up to this long may be a late timer. Leaving those out would make the server seem faster than it is. */
const LATE_TIMER = 20;

/**
 * Finds a server's limits from its refusals alone. A server may limit requests at once or requests a second, so
 * there is a limit of each kind, and a burst of refusals lowers the one that explains it.
 */
export class PaceFinder {
  /** Until there is a limit, each success adds one, which doubles it every round trip. */
  private opening = FIRST_CONCURRENCY;
  private concurrencyLimit: ProbingLimit | undefined;
  /** In cost per millisecond. */
  private rateLimit: ProbingLimit | undefined;
  private nextStartAt = 0;
  private cuts = 0;
  private score = 0;
  private noise = 0;
  /** Of late: the outcomes, and the refusals among them that turned out to be about their own requests. */
  private readonly lately = { outcomes: BURST, excused: 0 };
  /** Since the last cut. */
  private outcomes = 0;
  private refusals = 0;
  private recent: (Sample & { refused: boolean })[] = [];
  /** Exchanges up to this one started before the last cut, and say nothing about the limits since. */
  private cutAfter = 0;
  /** What the server has accepted since the last cut, and when that was. */
  private accepted = 0;
  private since: number;

  constructor(now: number) {
    this.since = now;
  }

  get concurrency(): number {
    return Math.floor(this.concurrencyLimit?.value ?? this.opening);
  }

  /** In cost per millisecond. */
  get rate(): number {
    return this.rateLimit?.value ?? Infinity;
  }

  /** How many refusals in a row the requests that are always refused may cause. */
  get excusedRun(): number {
    return Math.floor(NOISE_WEIGHT * this.excusedShare);
  }

  /** Two refusals that were counted said nothing about the pace. */
  excuse(): void {
    this.lately.excused += 2;
  }

  /** When the next may start, after others of this cost in all that are about to. */
  opensAt(reservedCost: number, now: number): number {
    return this.rateLimit ? Math.max(this.nextStartAt, now - CATCH_UP) + reservedCost / this.rate : 0;
  }

  /** Returns whether the rate is what held it back. However costly it is, the next may start by `latest`. */
  start(cost: number, now: number, latest: number): boolean {
    const held = this.nextStartAt > now - 2 * CATCH_UP;
    this.nextStartAt = Math.min(this.opensAt(cost, now), latest);
    return held;
  }

  /** The key had nothing to send for this long, which says nothing about the server. */
  skip(time: number): void {
    if (time > LATE_TIMER) this.since += time;
  }

  onSuccess(sample: Sample, now: number): void {
    this.accepted += sample.cost;
    if (!this.note(sample, false)) return;
    // A limit that is not reached has not been tried, and so does not grow.
    if (
      sample.heldByRate &&
      this.rate < MOST_AHEAD * Math.max(this.acceptedRate(now), this.rateLimit?.base ?? 0)
    )
      this.rateLimit?.grow();
    if (!this.concurrencyLimit && 2 * sample.level >= this.opening) this.opening++;
    else if (sample.level >= this.concurrency) this.concurrencyLimit?.grow();
  }

  /** `certain` says that it cannot be noise. Returns whether a limit was lowered. */
  onRefusal(sample: Sample, how: 'plain' | 'certain' | 'timeout', started: number, now: number): boolean {
    if (!this.note(sample, true)) return false;
    const noise = Math.max(Math.min(this.noise, 0.1), this.excusedShare);
    if (how !== 'certain' && this.score < THRESHOLD + NOISE_WEIGHT * noise) return false;
    const burst = this.recent.slice(-BURST).filter(({ refused }) => refused);
    const refusedAt = Math.min(...burst.map(({ level }) => level));
    const { concurrencyLimit, rateLimit } = this;
    const tooMany = how === 'timeout' || this.isExplainedBy(refusedAt);
    const isSettling =
      this.cuts < FIRST_CUTS &&
      refusedAt > FIRST_CONCURRENCY &&
      refusedAt > (concurrencyLimit?.base ?? 0) - 2;
    // Also if a limit on concurrency has not helped, or the rate has been rising too.
    const tooFast =
      how !== 'timeout' &&
      (!tooMany || (concurrencyLimit?.isProbing === false && !isSettling) || rateLimit?.isProbing);
    if (!tooMany && this.accepted === 0) return false;
    // A server that times out is queueing, and nothing tells how deep its queue is.
    if (tooMany) this.limitConcurrency(how === 'timeout' ? refusedAt / 2 : refusedAt - 1);
    if (tooFast && this.accepted > 0) this.limitRate(refusedAt, burst, now);
    if (this.outcomes > REMEMBERED)
      this.noise = (this.noise + (this.refusals - burst.length) / this.outcomes) / 2;
    this.cuts++;
    this.measureAfresh(started, now);
    return true;
  }

  /** What happened up to here says nothing about the limits as they stand. */
  measureAfresh(started: number, now: number): void {
    this.cutAfter = started;
    this.score = this.accepted = this.outcomes = this.refusals = 0;
    this.since = now;
    this.recent = [];
  }

  private get excusedShare(): number {
    return Math.min(this.lately.excused / this.lately.outcomes, MOST_EXCUSED);
  }

  /** Returns whether the exchange ran under today's limits. */
  private note(sample: Sample, refused: boolean): boolean {
    this.lately.outcomes = this.lately.outcomes * SLOW_FADE + 1;
    this.lately.excused *= SLOW_FADE;
    if (sample.number <= this.cutAfter) return false;
    this.score = this.score * FADE + Number(refused);
    this.outcomes++;
    this.refusals += Number(refused);
    if (this.recent.push({ ...sample, refused }) > REMEMBERED) this.recent.shift();
    return true;
  }

  /** Whether the server takes fewer than this many at once, as far as recent successes show. */
  private isExplainedBy(level: number): boolean {
    const successes = this.recent.filter(({ refused }) => !refused);
    return level > 1 && successes.filter((success) => success.level >= level).length <= successes.length / 4;
  }

  private limitConcurrency(limit: number): void {
    const base = Math.max(Math.floor(limit), 1);
    this.concurrencyLimit = new ProbingLimit(base, base, this.concurrencyLimit);
  }

  /** A token bucket is empty at each cut, so what it accepted between two is its rate exactly. */
  private limitRate(inFlight: number, burst: Sample[], now: number): void {
    const previous = this.rateLimit;
    // The average is too low if the limit has risen, or if there was an outage in it.
    const reached = previous?.isProbing
      ? Math.max(previous.base / 2, 0.8 * Math.min(this.rateWithin(burst), this.rate))
      : 0;
    const least = Math.max(reached, previous?.isProven ? previous.base / 8 : 0);
    const rate = Math.max(MARGIN * Math.min(this.acceptedRate(now), this.rate), least);
    this.rateLimit = new ProbingLimit(rate, inFlight, previous);
  }

  /** What was accepted between the first and the last refusal of a burst: a rough measure, but a fresh one. */
  private rateWithin(burst: Sample[]): number {
    const times = burst.map(({ startedAt }) => startedAt);
    const [first, last] = [Math.min(...times), Math.max(...times)];
    const between = this.recent.filter(
      ({ refused, startedAt }) => !refused && startedAt > first && startedAt < last,
    );
    return between.reduce((sum, { cost }) => sum + cost, 0) / Math.max(last - first, CATCH_UP);
  }

  private acceptedRate(now: number): number {
    return this.accepted / Math.max(now - this.since, 1);
  }
}
