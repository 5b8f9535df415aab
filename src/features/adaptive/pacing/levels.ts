import type { Evidence } from './evidence.js';
import type { Outage } from './outage.js';
import { type Sample, TOGETHER } from './sample.js';
import type { Timing } from './timing.js';

const REMEMBERED = 64;
/** A failure that takes this share of a success's time was mostly on the way, and says nothing of the server's load. */
const SLOW = 0.7;
/** A level is no cap if more than this share of the exchanges before it were accepted above it. */
const MOST_ABOVE = 0.25;
/** Levels within these shares of a cap count as at the cap. Wider finds uneven caps, and takes rates for caps. */
const AT_CAP = { from: 0.7, slack: 0.25 };
/** A server that is merely full has room again within two answers, or in this time. */
const LONGEST_FULL = 2000;
/** A server that queues gets this share of the level at which it was too slow, so that its queue drains. */
const QUEUE_SHARE = 0.6;

interface Entry extends Pick<Sample, 'number' | 'startedAt'> {
  level: number;
  isSlow: boolean;
}

/** How busy the server was at each of the latest exchanges, which tells whether it limits requests at once. */
export class Levels {
  /** Oldest first. */
  private readonly latest: Entry[] = [];
  private readonly evidence: Evidence;
  private readonly timing: Timing;

  constructor(evidence: Evidence, timing: Timing) {
    this.evidence = evidence;
    this.timing = timing;
  }

  /** An exchange, with the level that the server has seen. */
  find(number: number): Readonly<Entry> | undefined {
    return this.latest.find((entry) => entry.number === number);
  }

  countSince(time: number): number {
    return this.latest.filter(({ startedAt }) => startedAt > time).length;
  }

  onStart({ number, startedAt, level }: Sample): void {
    if (this.latest.push({ number, startedAt, level, isSlow: false }) > REMEMBERED) this.latest.shift();
  }

  /** An exchange that fails at once keeps nothing busy, so it is taken out of the levels of those that began beside it. */
  onFailure({ number, startedAt }: Sample, now: number): void {
    const isSlow = now - startedAt > SLOW * (this.timing.success || Infinity);
    for (const entry of this.latest)
      if (entry.number === number) entry.isSlow = isSlow;
      else if (entry.number > number && !isSlow) entry.level--;
  }

  /** How many requests the server was busy with when it failed this one, unless it has often taken more than that and `slack`. */
  capAt(failed: Moment, slack = 0): number | undefined {
    if (failed.isSlow) return undefined;
    const accepted = this.latest.filter(({ number }) => this.evidence.wasAccepted(number));
    const together = failed.startedAt + TOGETHER.share * this.timing.failure;
    const beside = accepted.filter(
      ({ number, startedAt }) => number > failed.number && startedAt <= together,
    );
    const busy = failed.level - 1 + beside.length;
    const earlier = accepted.filter(({ number }) => number < failed.number);
    const above = earlier.filter(({ level }) => level > busy + Math.ceil(slack * busy));
    return busy > 0 && above.length <= MOST_ABOVE * earlier.length ? busy : undefined;
  }

  /** A server that limits requests at once fails them only while it is full, and has room when one has finished. */
  capIn({ first, hasHadRoom, lowestLevel }: Outage, probe: Sample): number | undefined {
    if (this.timing.isQueueing) return Math.max(Math.floor(QUEUE_SHARE * first.level), 1);
    const isBrief = probe.startedAt - first.startedAt < Math.max(2 * this.timing.success, LONGEST_FULL);
    const busy = hasHadRoom && isBrief ? this.capAt(first, AT_CAP.slack) : undefined;
    if (busy === undefined || lowestLevel <= AT_CAP.from * busy + 1 / 2) return undefined;
    return (this.find(probe.number) ?? probe).level <= (1 + AT_CAP.slack) * busy + 1 ? busy : undefined;
  }
}

/** The start of an exchange. */
export type Moment = Pick<Sample, 'number' | 'startedAt' | 'level'> & { readonly isSlow?: boolean };
