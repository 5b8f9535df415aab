import type { RateLimit } from '../types/client-options.js';

/** Sums of fractional costs are not exact. */
const ROUNDING = 1e-6;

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
  opensAt(cost: number, reserved: number): number {
    const { times, sums, limit } = this;
    const mustExpire = this.total + reserved + cost - limit.requests - ROUNDING;
    if (cost > limit.requests || mustExpire <= (sums[this.oldest] ?? this.total)) return 0;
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
