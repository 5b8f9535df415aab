import type { RateLimit } from '../types/client-options.js';

/** Sums of fractional costs are not exact. */
const ROUNDING = 1e-6;

/** Starts that have been granted, and have not happened yet. */
export class Reserved {
  count = 0;
  cost = 0;

  change(cost: number, change: 1 | -1): void {
    this.count += change;
    // Sums of fractions do not come back to 0 by themselves.
    this.cost = this.count === 0 ? 0 : this.cost + change * cost;
  }
}

/**
 * A sliding window over the latest starts. A start is reserved when its slot is granted, and stamped only
 * when it happens, because the caller's code may run for any length of time in between.
 */
export class RateWindow {
  /** May be changed, and then applies to the starts that are still in the window. */
  limit: RateLimit;
  private times: number[] = [];
  /** For each start, the cost of all those before it. */
  private sums: number[] = [];
  private total = 0;
  private oldest = 0;

  constructor(limit: RateLimit) {
    this.limit = limit;
  }

  /** A window for `limit` that remembers what `window` did. */
  static change(window: RateWindow | undefined, limit: RateLimit | undefined): RateWindow | undefined {
    return limit && Object.assign(window ?? new RateWindow(limit), { limit });
  }

  /**
   * When a start of this cost is allowed, after `reserved`. `Infinity` while that depends on those starts.
   * One that could never be allowed is not kept waiting for its refusal.
   */
  opensAt(cost: number, reserved: Reserved): number {
    const { times, limit } = this;
    const byCost = this.opensByCost(cost, reserved.cost, limit.cost ?? limit.requests);
    const mustExpire = times.length + reserved.count - limit.requests;
    if (limit.cost === undefined || mustExpire < this.oldest) return byCost;
    return Math.max(byCost, (times[mustExpire] ?? Infinity) + limit.interval);
  }

  private opensByCost(cost: number, reserved: number, most: number): number {
    const { times, sums, limit } = this;
    const mustExpire = this.total + reserved + cost - most - ROUNDING;
    if (cost > most || mustExpire <= (sums[this.oldest] ?? this.total)) return 0;
    if (mustExpire > this.total) return Infinity;
    let [low, high] = [this.oldest, times.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (sums[middle]! < mustExpire) low = middle;
      else high = middle - 1;
    }
    return times[low]! + limit.interval;
  }

  /** When the window no longer remembers anything. */
  get emptyAt(): number {
    return (this.times.at(-1) ?? -Infinity) + this.limit.interval;
  }

  get isBlank(): boolean {
    return this.times.length === 0;
  }

  /**
   * Gives another cost to the last start that had `old` at the time `at` or before, or without one removes it. Starts
   * that are alike can stand for each other.
   */
  recharge(at: number, old: number, cost: number | undefined): void {
    const { times, sums } = this;
    const isIt = (time: number, index: number): boolean =>
      time <= at && Math.abs((sums[index + 1] ?? this.total) - sums[index]! - old) < ROUNDING;
    const index = times.findLastIndex(isIt);
    if (index < this.oldest) return;
    const change = (cost ?? 0) - old;
    for (let later = index + 1; later < sums.length; later++) sums[later]! += change;
    this.total += change;
    if (cost === undefined) for (const list of [times, sums]) list.splice(index, 1);
  }

  stamp(cost: number, now: number): void {
    this.times.push(now);
    this.sums.push(this.total);
    this.total += cost;
    while (this.times[this.oldest]! + this.limit.interval <= now && this.oldest < this.times.length - 1)
      this.oldest++;
    if (this.oldest <= this.times.length / 2) return;
    const expired = this.sums[this.oldest]!;
    this.times = this.times.slice(this.oldest);
    this.sums = this.sums.slice(this.oldest).map((sum) => sum - expired);
    this.total -= expired;
    this.oldest = 0;
  }
}

/** One exchange, as the rates have counted it. */
export interface Start {
  readonly key: string;
  /** No earlier than it was counted. */
  readonly at: number;
  readonly cost: number;
}

/** How many starts are remembered for a rate that is set later. A crawler sets one when a host's first answer has come. */
const MOST_RECENT = 1024;

/** The latest starts under all keys, in a ring. */
export class RecentStarts {
  private readonly keys: string[] = [];
  private readonly costs: number[] = [];
  private readonly times: number[] = [];
  private next = 0;

  add(key: string, cost: number, now: number): void {
    const index = this.next++ % MOST_RECENT;
    this.keys[index] = key;
    this.costs[index] = cost;
    this.times[index] = now;
  }

  /** Counts those of a key in a rate that has only now been set. */
  replay(rate: RateWindow | undefined, key: string, now: number): void {
    for (let number = Math.max(this.next - MOST_RECENT, 0); rate && number < this.next; number++) {
      const index = number % MOST_RECENT;
      const time = this.times[index]!;
      if (key === this.keys[index] && time + rate.limit.interval > now) rate.stamp(this.costs[index]!, time);
    }
  }
}

/** The most that one start may cost. */
export function largestCostOf(limit: RateLimit | undefined): number {
  return limit?.cost ?? limit?.requests ?? Infinity;
}
