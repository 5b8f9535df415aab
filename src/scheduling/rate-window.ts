import type { RateLimit } from '../model/client-options.js';

/**
 * A sliding window over the latest starts. A start is reserved when its slot is granted, and stamped only
 * when it happens, because the caller's code may run for any length of time in between.
 */
export class RateWindow {
  reserved = 0;
  private readonly limit: RateLimit;
  private stamps: number[] = [];
  private oldest = 0;

  constructor(limit: RateLimit) {
    this.limit = limit;
  }

  /** When the next start is allowed. `Infinity` while that depends on starts that are only reserved. */
  get opensAt(): number {
    const mustExpire = this.stamps.length + this.reserved - this.limit.requests;
    if (mustExpire < this.oldest) return 0;
    return (this.stamps[mustExpire] ?? Infinity) + this.limit.interval;
  }

  /** When the window no longer remembers anything. */
  get emptyAt(): number {
    return (this.stamps.at(-1) ?? -Infinity) + this.limit.interval;
  }

  stamp(now: number): void {
    this.stamps.push(now);
    while (this.oldest < this.stamps.length - 1 && this.stamps[this.oldest]! + this.limit.interval <= now) {
      this.oldest++;
    }
    if (this.oldest > this.stamps.length / 2) {
      this.stamps = this.stamps.slice(this.oldest);
      this.oldest = 0;
    }
  }
}
