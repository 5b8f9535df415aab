/** Tells whether callers keep giving up on a key's requests, and after how long. */
export class Callers {
  private wait = Infinity;
  private lastAt = -Infinity;
  private inARow = 0;

  onGiveUp(waited: number, now: number): void {
    // A batch that is cancelled at once is one caller.
    if (now - this.lastAt < 1) return;
    this.inARow = this.isRecent(now) ? this.inARow + 1 : 1;
    this.wait = waited;
    this.lastAt = now;
  }

  /** How long they wait, if at least so many have given up of late. */
  patience(least: number, now: number): number {
    return this.inARow >= least && this.isRecent(now) ? this.wait : Infinity;
  }

  private isRecent(now: number): boolean {
    return now - this.lastAt < Math.max(this.wait, 1000);
  }
}
