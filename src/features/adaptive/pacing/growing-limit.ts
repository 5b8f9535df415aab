/** How long a limit takes to double: so many starts that it has held back, or so much time, whichever comes first. */
export interface Plateau {
  readonly starts: number;
  readonly time: number;
  /** How many tests in a row have found the limit in one place. Below 0 after signs of other clients. */
  readonly trust: number;
}

/** Shorter finds new room sooner, and is refused more. The time gives a slow client its turn beside quick ones. */
export const SHORTEST: Plateau = { starts: 24, time: 6000, trust: 0 };
/** A limit stays for so many starts for each request that its last test has cost, counting so many losses at most. */
const PER_LOSS = { least: 8, most: 50, losses: 10 };
/** It stays this many times as long as its last test has kept the key waiting. */
const TIME_PER_WAIT = 4;
/** A limit between these shares of the last one is the same limit. Under `firm`, it has given way to someone. */
const SAME = { from: 0.7, firm: 0.95, to: 1.25 };
/** A plateau grows by these factors when its limit is found again. More saves refusals, and misses changes. */
const CONFIRMED = { starts: 2.5, time: 3, longest: 900_000 };
/** After a sign of other clients, so many tests earn no trust. More shares a limit better, and is refused more. */
const DISTRUST = 3;
/** An alarm within so many starts of the last one is its echo, and no such sign. */
const ECHO = 2;
/** A limit that has doubled is evidently gone, and the rest of its way has this short a plateau. */
const AWAY_TIME = 3000;
/** The most of a plateau that passes in one start, and in the time that a failure needs to come back. More overshoots. */
const LONGEST_STEP = { start: 0.25, unheard: 0.1 };
/** Growth follows this power of the progress. Higher stays longer near what is known to be safe. */
const FLATNESS = 3;

/** What finding a limit has cost. */
export interface Loss {
  readonly requests: number;
  readonly time: number;
}

/** A limit that was learned. It rises slowly at first and then ever faster, until the server objects. */
export class GrowingLimit {
  readonly base: number;
  readonly plateau: Plateau;
  value: number;
  /** How many starts it has held back. */
  starts = 0;
  private progress = 0;
  private grownAt: number;

  constructor(base: number, plateau: Plateau, now: number) {
    this.value = this.base = base;
    this.plateau = plateau;
    this.grownAt = now;
  }

  get hasDoubled(): boolean {
    return this.progress > 1;
  }

  /**
   * It has held a request back. A limit that is not reached has not been tried, and so does not grow.
   * `unheard` more may start before a failure could come back.
   */
  grow(unheard: number, now: number): void {
    const { plateau, hasDoubled } = this;
    const byStart = 1 / (hasDoubled ? Math.min(plateau.starts, SHORTEST.starts) : plateau.starts);
    const step = Math.max(byStart, (now - this.grownAt) / (hasDoubled ? AWAY_TIME : plateau.time));
    const progress = (this.progress += Math.min(step, LONGEST_STEP.start, LONGEST_STEP.unheard / unheard));
    this.starts++;
    this.grownAt = now;
    this.value = this.base * 2 ** (progress < 1 ? progress ** FLATNESS : 2 * progress - 1);
  }
}

/**
 * A limit that a test finds where it was is left alone for longer. One that is hit though it was not `raised`, or that
 * has fallen, is likely shared with others, whose load comes and goes. So it is soon tried again.
 */
export function plateauAfter(
  old: GrowingLimit | undefined,
  raised: boolean,
  base: number,
  loss: Loss,
): Plateau {
  const starts = Math.max(SHORTEST.starts, PER_LOSS.least * Math.min(loss.requests, PER_LOSS.losses));
  const time = Math.max(SHORTEST.time, TIME_PER_WAIT * loss.time);
  if (!old) return { starts, time, trust: 0 };
  const hasRisen = base > SAME.to * old.base;
  const isSame = !hasRisen && base >= SAME.from * old.base;
  const wanted = old.plateau.starts * CONFIRMED.starts ** (isSame ? 1 : hasRisen ? -1 : 0);
  const most = (losses: number): number => PER_LOSS.most * (losses + 2);
  const kept = isSame ? Math.min(old.plateau.starts, most(PER_LOSS.losses)) : 0;

  let { trust } = old.plateau;
  const isShared = !raised || base < SAME.firm * old.base;
  if (old.starts >= ECHO) trust = isShared ? -DISTRUST : hasRisen ? Math.min(trust, 0) : trust + 1;
  return {
    starts: Math.max(starts, kept, Math.min(wanted, most(loss.requests))),
    time: Math.max(time, Math.min(SHORTEST.time * CONFIRMED.time ** trust, CONFIRMED.longest)),
    trust,
  };
}
