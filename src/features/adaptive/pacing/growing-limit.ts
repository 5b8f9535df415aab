export const SHORTEST_PLATEAU = 24;
/** A limit is left alone for this many requests for each that its last test has cost. */
const PLATEAU_PER_LOSS = 50;
const MOST_LOSSES = 10;

/** A limit that is found again where it was is left alone for longer. One that has moved is soon tried again. */
export function plateauAfter(previous: GrowingLimit | undefined, base: number, losses: number): number {
  const least = Math.max(SHORTEST_PLATEAU, 8 * Math.min(losses, MOST_LOSSES));
  if (!previous) return least;
  const { plateau } = previous;
  const change = base > 1.25 * previous.base ? 1 / 3 : base < 0.7 * previous.base ? 1 : 2.5;
  const kept = change > 1 ? Math.min(plateau, PLATEAU_PER_LOSS * (MOST_LOSSES + 2)) : 0;
  return Math.max(Math.min(change * plateau, PLATEAU_PER_LOSS * (losses + 2)), least, kept);
}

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
    const weight = Math.min(Math.max((now - this.grownAt) / 1500, haste), 4);
    const progress = (this.progress += Math.min(weight / this.plateau, 1 / (10 * unheard)));
    this.grownAt = now;
    this.value = this.base * 2 ** (progress < 1 ? progress ** 3 : 2 * progress - 1);
  }
}
