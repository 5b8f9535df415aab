import type { Sample } from './sample.js';

/** More starts a batch sooner, and runs further past a small limit. */
const FIRST_CONCURRENCY = 4;
/** A new key's concurrency doubles in this time, if it is all used and no answer comes. It trades the same. */
const DOUBLING_TIME = 300;
/** Timers are not exact, so starts may catch up on this many milliseconds. More makes bursts. */
export const CATCH_UP = 4;

/** Lets a key's concurrency rise gently: by one for each success, and also with time, since answers may be slow. */
export class Ramp {
  concurrency = FIRST_CONCURRENCY;
  private fullSince = 0;

  /** When one more may start, beside so many. */
  opensAt(running: number): number {
    if (running < this.concurrency) return 0;
    return this.fullSince + DOUBLING_TIME * Math.log2(1 + 1 / this.concurrency);
  }

  onStart({ level, startedAt }: Sample): void {
    if (level < this.concurrency) return;
    this.fullSince =
      level > this.concurrency ? Math.max(this.opensAt(level), startedAt - CATCH_UP) : startedAt;
    this.concurrency = level;
  }

  onSuccess({ level }: Sample): void {
    if (2 * level >= this.concurrency) this.concurrency++;
  }
}
