import { RecentMap } from '../../../kernel/collections/recent-map.js';
import type { Failing, Sample } from './sample.js';

/** Shares are taken over the last one to two times this many exchanges. More is steadier, and slower to follow. */
const MEMORY = 200;
/** Few servers fail a larger share by chance. A higher bound would let overload pass for noise. */
export const HEAVIEST_NOISE = 0.3;
/** A lower bound would raise an alarm at a single failure. */
const LIGHTEST_NOISE = 0.01;
/** What is assumed of a new key, with the weight of so many exchanges. A sign of a limit seldom comes by chance. */
const PRIOR = { weight: 25, limit: 0.02, other: 0.06 };

/**
 * How often a server fails by chance, for each status. Only a failure that follows a success is counted, so that an
 * outage counts once, and one that turns out to belong to a limit is taken back.
 */
export class Noise {
  /** Of late. */
  failures = 0;
  private successes = 0;
  /** The number of the last exchange that has been forgotten. */
  private since = 0;
  private readonly byStatus = new Map<number, number>();
  /** The statuses of the exchanges that were counted, by their numbers. */
  private readonly counted = new RecentMap<number, number>(2 * MEMORY);

  /** The logarithm of how many failures chance has had to begin a cluster with. */
  get opportunity(): number {
    return Math.log(Math.max(this.failures - 1, 1));
  }

  /** How likely an exchange is to get this status at a safe load. The failure that is being judged is left out. */
  chanceOf(status: number, isSignOfLimit: boolean): number {
    const seen = Math.max((this.byStatus.get(status) ?? 0) - 1, 0);
    const assumed = PRIOR.weight * (isSignOfLimit ? PRIOR.limit : PRIOR.other);
    const chance = (seen + assumed) / (this.successes + PRIOR.weight);
    return Math.min(Math.max(chance, LIGHTEST_NOISE), HEAVIEST_NOISE);
  }

  /** It counts as a success until it fails. */
  onStart({ isSafe }: Sample): void {
    if (isSafe && ++this.successes > 2 * MEMORY) this.scale(1 / 2);
  }

  onNoSuccess({ number, isSafe }: Sample): void {
    if (isSafe && number > this.since) this.successes = Math.max(this.successes - 1, 0);
  }

  count({ number, isSafe }: Sample, { status }: Failing): void {
    if (!isSafe || number <= this.since) return;
    this.counted.set(number, status);
    this.add(status, 1);
  }

  takeBack(numbers: number[]): void {
    for (const number of numbers) {
      const status = this.counted.get(number);
      if (status !== undefined) this.add(status, -1);
      this.counted.delete(number);
    }
  }

  /** The failures up to this exchange came from a limit. */
  forget(latest: number): void {
    this.scale(0);
    this.since = latest;
    this.counted.clear();
  }

  private add(status: number, change: number): void {
    this.byStatus.set(status, Math.max((this.byStatus.get(status) ?? 0) + change, 0));
    this.failures = Math.max(this.failures + change, 0);
  }

  private scale(factor: number): void {
    this.successes *= factor;
    this.failures *= factor;
    for (const [status, count] of this.byStatus) this.byStatus.set(status, count * factor);
  }
}
