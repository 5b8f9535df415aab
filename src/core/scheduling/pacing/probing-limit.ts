const SHORTEST_PLATEAU = 16;
/** A probe ends in about three refusals, so this many successes between probes keep them near one in a hundred. */
const LONGEST_PLATEAU = 300;
/** How often the limit doubles in a plateau's worth of successes, once it is probing. */
const DOUBLINGS = 4;

/**
 * A limit that was learned from refusals. It stays where it was set for a number of successes, and then rises ever
 * faster until the server refuses again. The longer it lasted the last time, the longer it stays.
 */
export class ProbingLimit {
  value: number;
  readonly base: number;
  /** Whether the limit before it held for long. */
  readonly isProven: boolean;
  private readonly plateau: number;
  private successes = 0;

  /** `inFlight` successes come before any news of a change, so the limit must not move much within them. */
  constructor(base: number, inFlight: number, previous: ProbingLimit | undefined) {
    const earned = Math.min(3 * (previous?.successes ?? 0), Math.max(LONGEST_PLATEAU, 12 * inFlight));
    // The server's limit has risen, and may be much higher still.
    const climbing = previous?.isProbing && base > 1.25 * previous.base;
    this.value = this.base = base;
    this.isProven = earned >= LONGEST_PLATEAU;
    this.plateau = Math.max(
      SHORTEST_PLATEAU,
      6 * inFlight,
      climbing ? 0 : Math.max(earned, (previous?.plateau ?? 0) / 2),
    );
  }

  get isProbing(): boolean {
    return this.successes > this.plateau;
  }

  /** A request that this limit held back has succeeded. */
  grow(): void {
    this.successes++;
    if (this.isProbing) this.value = this.base * 2 ** (DOUBLINGS * (this.successes / this.plateau - 1));
  }
}
