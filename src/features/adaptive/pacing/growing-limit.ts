/** How long a limit takes to double: so many starts that it has held back, or so much time, whichever comes first. */
export interface Plateau {
  readonly starts: number;
  readonly time: number;
}

/** Shorter finds new room sooner, and is refused more. The time gives a slow client its turn beside quick ones. */
export const SHORTEST: Plateau = { starts: 24, time: 6000 };
/** A limit stays for so many starts for each request that its last test has cost: at first, and at most. */
const STARTS_PER_LOSS = { least: 8, most: 50 };
/** Losses beyond this lengthen a plateau no more, or one bad test would stop all growth. */
const MOST_LOSSES = 10;
/** It stays this many times as long as its last test has kept the key waiting. */
const TIME_PER_WAIT = 3;
/** A limit that is found between these shares of the last one is the same limit. */
const SAME = { from: 0.7, to: 1.25 };
/** Its plateau then grows by these factors, and shrinks if it has risen. More saves refusals, and misses changes. */
const CONFIRMED: Plateau = { starts: 2.5, time: 3 };
/** An alarm within so many starts of the last is its echo, and no sign of other clients. */
const ECHO = 4;
const LONGEST_TIME = 900_000;
/** So far along its plateau, a limit is about half again what it was. The old one is evidently gone. */
const BREAKAWAY = { progress: 1, time: 3000 };
/** No start takes it further along than this, or than a tenth in the time that a failure needs to come back. */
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

  get isAway(): boolean {
    return this.progress > BREAKAWAY.progress;
  }

  /**
   * It has held a request back. A limit that is not reached has not been tried, and so does not grow.
   * `unheard` more may start before a failure could come back.
   */
  grow(unheard: number, now: number): void {
    const { starts, time } = this.plateau;
    const { isAway } = this;
    const byStart = 1 / (isAway ? Math.min(starts, SHORTEST.starts) : starts);
    const step = Math.max(byStart, (now - this.grownAt) / (isAway ? BREAKAWAY.time : time));
    const progress = (this.progress += Math.min(step, LONGEST_STEP.start, LONGEST_STEP.unheard / unheard));
    this.starts++;
    this.grownAt = now;
    this.value = this.base * 2 ** (progress < 1 ? progress ** FLATNESS : 2 * progress - 1);
  }
}

/**
 * A limit that a test finds where it was is left alone for longer. One that is hit though it was not `raised` is
 * shared with others, whose load comes and goes, and so is soon tried again.
 */
export function plateauAfter(
  old: GrowingLimit | undefined,
  raised: boolean,
  base: number,
  loss: Loss,
): Plateau {
  const starts = Math.max(SHORTEST.starts, STARTS_PER_LOSS.least * Math.min(loss.requests, MOST_LOSSES));
  const time = Math.max(SHORTEST.time, TIME_PER_WAIT * loss.time);
  if (!old) return { starts, time };
  const hasRisen = base > SAME.to * old.base;
  const isSame = !hasRisen && base >= SAME.from * old.base;
  const wanted = old.plateau.starts * CONFIRMED.starts ** (isSame ? 1 : hasRisen ? -1 : 0);
  const most = (losses: number): number => STARTS_PER_LOSS.most * (losses + 2);
  const kept = isSame ? Math.min(old.plateau.starts, most(MOST_LOSSES)) : 0;
  const longer = isSame && raised ? CONFIRMED.time : Number(isSame && old.starts < ECHO);
  return {
    starts: Math.max(starts, kept, Math.min(wanted, most(loss.requests))),
    time: Math.max(time, Math.min(longer * old.plateau.time, LONGEST_TIME)),
  };
}
