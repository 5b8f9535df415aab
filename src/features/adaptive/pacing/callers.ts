/** Callers count as giving up while they do so at least this often, or once in the time that they wait. */
const RECENT = 1000;
/** Requests are put aside as too old only after so many have been given up. Fewer would let one caller reorder all. */
const IN_A_ROW = 3;
/** A request is too old at this share of their patience, less so many times an answer's time. */
const USEFUL = { patience: 0.97, answers: 1.1 };
/** An outage is probed so many times within their patience, but no more often than this. */
const PROBES = { count: 12, gap: 50 };

/** Tells whether callers keep giving up on a key's requests, and what is then still worth sending. */
export class Callers {
  private wait = Infinity;
  private lastAt = -Infinity;
  private inARow = 0;

  onGiveUp(waited: number, now: number): void {
    // A batch that is cancelled at once is one caller.
    if (now - this.lastAt < 1) return;
    this.inARow = this.areGivingUp(now) ? this.inARow + 1 : 1;
    this.wait = waited;
    this.lastAt = now;
  }

  areGivingUp(now: number): boolean {
    return now - this.lastAt < Math.max(this.wait, RECENT);
  }

  /** A request that has waited longer than this would be cancelled before an answer that takes so long. */
  longestUsefulWait(answerTime: number, now: number): number {
    if (this.inARow < IN_A_ROW || !this.areGivingUp(now)) return Infinity;
    return USEFUL.patience * this.wait - USEFUL.answers * answerTime;
  }

  /** Between the probes of an outage. */
  longestGap(now: number): number {
    return this.areGivingUp(now) ? Math.max(this.wait / PROBES.count, PROBES.gap) : Infinity;
  }
}
