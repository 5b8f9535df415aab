import { RecentMap } from '../../collections/recent-map.js';
import type { Reaction, Sample } from './sample.js';

/** How many of the latest exchanges are looked at. */
const WINDOW = 40;
/** How many exchanges on each side tell whether the server was healthy at a failure. */
const AROUND = 4;
/** Runs of failures are counted over about this many exchanges. */
const MEMORY = 300;
const REMEMBERED = 2048;

/**
 * How a key's latest exchanges went, in the order in which they started. The order of their answers would mislead,
 * because failures often come back much sooner than successes. One that has not failed yet counts as accepted.
 */
export class Evidence {
  /** The reactions that were not `accepted`, by the number of their exchange. */
  private readonly reactions = new RecentMap<number, Reaction>(REMEMBERED);

  private readonly repeats = new RecentMap<number, true>(REMEMBERED);

  /** Of late. */
  private starts = 0;
  private runs = 0;

  /** So many failures in a row are no chance, given how often runs of them have begun of late. */
  get provingRun(): number {
    const share = Math.min(Math.max((1.4 * this.runs) / (this.starts + 10), 0.2), 0.35);
    return Math.ceil(Math.log(0.005 / Math.max(this.runs - 1, 1) ** 1.3) / Math.log(share));
  }

  onStart({ number, failures }: Sample): void {
    this.starts = this.starts * (1 - 1 / MEMORY) + 1;
    this.runs *= 1 - 1 / MEMORY;
    if (failures > 0) this.repeats.set(number, true);
  }

  note(sample: Sample, reaction: Reaction): void {
    const { number } = sample;
    // It begins a run, lengthens one, or joins two.
    if (reaction !== 'ignored')
      this.runs +=
        1 -
        Number(this.hasFailed(this.neighbour(number, -1))) -
        Number(this.hasFailed(this.neighbour(number, 1)));
    this.reactions.set(number, reaction);
  }

  wasAccepted(number: number): boolean {
    return !this.reactions.has(number);
  }

  /** Whether nearly all the first tries around this exchange were accepted. Undefined if none came before `until`. */
  failedAlone(number: number, until: number): boolean | undefined {
    const firstTry = (from: number, step: 1 | -1): number => {
      let other = this.neighbour(from, step);
      while (this.repeats.has(other)) other = this.neighbour(other, step);
      return other;
    };
    if (firstTry(number, 1) >= until) return undefined;
    let [seen, failed] = [0, 0];
    for (const step of [-1, 1] as const) {
      for (
        let left = AROUND, other = firstTry(number, step);
        left > 0 && other > 0 && other < until;
        left--
      ) {
        seen++;
        failed += Number(this.hasFailed(other));
        other = firstTry(other, step);
      }
    }
    return failed <= seen / 4;
  }

  /** The failures in a row that this one belongs to, among the exchanges after `since`. */
  runAround(number: number, since: number): { first: number; length: number } {
    const run = { first: number, length: 1 };
    for (
      let other = this.neighbour(number, -1);
      other > since && this.hasFailed(other);
      other = this.neighbour(other, -1)
    ) {
      run.first = other;
      run.length++;
    }
    for (let other = this.neighbour(number, 1); this.hasFailed(other); other = this.neighbour(other, 1))
      run.length++;
    return run;
  }

  /** The length of the run of failures that ends here. It may reach past a success, which takes from it. */
  strengthAt(number: number): number {
    let [sum, most] = [0, 0];
    for (let other = number; other > Math.max(number - WINDOW, 0); other = this.neighbour(other, -1))
      most = Math.max(most, (sum += this.hasFailed(other) ? 1 : -2));
    return most;
  }

  /** How most of the exchanges up to this one have failed. */
  commonestAt(number: number): 'refused' | 'failed' {
    let lead = 0;
    for (let other = number - 2 * AROUND; other <= number; other++) {
      if (this.hasFailed(other)) lead += this.reactions.get(other) === 'refused' ? 1 : -1;
    }
    return lead > 0 ? 'refused' : 'failed';
  }

  /** Whether more of the latest exchanges after `since` have failed than this share of them would by chance. */
  isAbove(share: number, kind: Reaction, number: number, since: number): boolean {
    let failures = 0;
    for (let other = Math.max(number - WINDOW, since) + 1; other <= number; other++)
      failures += Number(this.reactions.get(other) === kind);
    const expected = share * Math.min(number - since, WINDOW);
    return failures > expected + 4 * Math.sqrt(expected) + 1;
  }

  private hasFailed(number: number): boolean {
    return (this.reactions.get(number) ?? 'ignored') !== 'ignored';
  }

  private neighbour(number: number, step: 1 | -1): number {
    let other = number + step;
    while (this.reactions.get(other) === 'ignored') other += step;
    return other;
  }
}
