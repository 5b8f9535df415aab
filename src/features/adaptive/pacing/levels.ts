import type { Evidence } from './evidence.js';
import type { Sample } from './sample.js';
import type { Timing } from './timing.js';

const REMEMBERED = 64;

/** How busy the server was at each of the latest exchanges, which tells whether it limits requests at once. */
export class Levels {
  /** Oldest first. */
  readonly latest: Sample[] = [];
  private readonly evidence: Evidence;
  private readonly timing: Timing;
  /** Exchanges that took as long to fail as others take to succeed. Their levels count the network, not the server. */
  private readonly slow = new WeakSet<Sample>();

  constructor(evidence: Evidence, timing: Timing) {
    this.evidence = evidence;
    this.timing = timing;
  }

  onStart(sample: Sample): void {
    if (this.latest.push(sample) > REMEMBERED) this.latest.shift();
  }

  /** An exchange that fails at once keeps nothing busy, so it is taken out of the levels of those that began beside it. */
  onFailure(failed: Sample, now: number): void {
    if (now - failed.startedAt > 0.7 * (this.timing.success || Infinity)) this.slow.add(failed);
    else for (const sample of this.latest) if (sample.number > failed.number) sample.level--;
  }

  /** The mean level at which the latest exchanges were accepted. */
  get accepted(): number {
    const accepted = this.latest.slice(-24).filter(({ number }) => this.evidence.wasAccepted(number));
    return accepted.reduce((sum, { level }) => sum + level, 0) / Math.max(accepted.length, 1);
  }

  /** How many requests the server was busy with when it failed this one, unless it has often taken more than that and `slack`. */
  capAt(failed: Sample, slack: number): number | undefined {
    if (this.slow.has(failed)) return undefined;
    const accepted = this.latest.filter(({ number }) => this.evidence.wasAccepted(number));
    // Requests that start together arrive in any order.
    const together = failed.startedAt + this.timing.failure / 10;
    const busy =
      failed.level -
      1 +
      accepted.filter(({ number, startedAt }) => number > failed.number && startedAt <= together).length;
    const earlier = accepted.filter(({ number }) => number < failed.number);
    const higher = earlier.filter(({ level }) => level > busy + Math.ceil(slack * busy));
    return busy > 0 && higher.length <= earlier.length / 4 ? busy : undefined;
  }
}
