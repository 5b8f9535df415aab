/** A limit that was learned. It rises slowly at first and then ever faster, until the server objects. */
export class GrowingLimit {
  readonly base: number;
  /** After so many starts that it has held back, it has doubled. */
  readonly plateau: number;
  private progress = 0;
  private grownAt: number;
  value: number;

  constructor(base: number, plateau: number, now: number) {
    this.value = this.base = base;
    this.plateau = plateau;
    this.grownAt = now;
  }

  /**
   * It has held a request back. A limit that is not reached has not been tried, and so does not grow.
   * `unheard` more may start before a failure could come back, and the limit must not move much within them.
   */
  grow(haste: number, unheard: number, now: number): void {
    // A start counts for more if it was long in coming, so that a limit that is far too low does not last.
    const weight = Math.min(Math.max((now - this.grownAt) / 2000, haste), 4);
    const progress = (this.progress += Math.min(weight / this.plateau, 1 / (10 * unheard)));
    this.grownAt = now;
    this.value = this.base * 2 ** (progress < 1 ? progress ** 3 : 2 * progress - 1);
  }
}
