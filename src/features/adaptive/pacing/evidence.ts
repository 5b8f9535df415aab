import { RecentMap } from '../../../kernel/collections/recent-map.js';
import type { Failing, Sample } from './sample.js';

/** How many of the latest exchanges are looked at. More sees milder overloads, and takes longer to forget. */
const WINDOW = 40;
/** How many exchanges on each side tell whether the server was healthy at a failure. */
const AROUND = 4;
/** Successes that take this much from a cluster end it. */
const GAP = 6;
/** A request has failed alone if no more than this share of those failed too. Higher blames it near a limit. */
const ALONE = 0.25;
/** The share that fails at a limit is this many times the root of the share by chance, up to a bound. Lower hears milder overloads. */
const OVERLOAD = { ofRoot: 2.5, most: 0.7 };
const REMEMBERED = 2048;
const UNKNOWN: Failing = { status: 0, isRefusal: false, hold: 0 };

/** Failures that came close together. */
export interface Cluster {
  /** The numbers of their exchanges, oldest first. */
  readonly numbers: number[];
  /** The logarithm of how much likelier they are at a limit than by chance. */
  readonly strength: number;
  /** What one more failure would add. */
  readonly step: number;
}

/**
 * How a key's latest exchanges went, in the order in which they started. The order of their answers would mislead,
 * because failures often come back much sooner than successes. One that has not failed yet counts as accepted.
 */
export class Evidence {
  /** The exchanges that were not accepted, by their numbers. */
  private readonly endings = new RecentMap<number, Failing | 'ignored'>(REMEMBERED);
  private readonly repeats = new RecentMap<number, true>(REMEMBERED);

  onStart({ number, failures }: Sample): void {
    if (failures > 0) this.repeats.set(number, true);
  }

  note({ number }: Sample, ending: Failing | 'ignored'): void {
    this.endings.set(number, ending);
  }

  wasAccepted(number: number): boolean {
    return !this.endings.has(number);
  }

  followsFailure(number: number): boolean {
    return this.failingOf(this.neighbour(number, -1)) !== undefined;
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
        if (this.failingOf(other)) failed++;
        other = firstTry(other, step);
      }
    }
    return failed <= ALONE * seen;
  }

  /**
   * The strongest cluster that this failure belongs to, among the exchanges after `since`. Each failure adds to it,
   * the more the less `chanceOf` it there is, and each success takes from it.
   */
  clusterAt(number: number, since: number, chanceOf: (failing: Failing) => number): Cluster {
    let last = number;
    while (this.failingOf(this.neighbour(last, 1))) last = this.neighbour(last, 1);
    const numbers: number[] = [];
    const chance = chanceOf(this.failingOf(number) ?? UNKNOWN);
    const overloaded = Math.min(OVERLOAD.ofRoot * Math.sqrt(chance), OVERLOAD.most);
    let [sum, strength, length] = [0, 0, 0];
    for (let other = last; other > Math.max(number - WINDOW, since); other = this.neighbour(other, -1)) {
      const failing = this.failingOf(other);
      if (failing) numbers.push(other);
      sum += Math.log(
        failing ? Math.max(overloaded / chanceOf(failing), 1) : (1 - overloaded) / (1 - chance),
      );
      if (sum > strength) [strength, length] = [sum, numbers.length];
      else if (sum < strength - GAP) break;
    }
    return { numbers: numbers.slice(0, length).reverse(), strength, step: Math.log(overloaded / chance) };
  }

  commonestStatus(numbers: number[]): number | undefined {
    const statuses = numbers.map((number) => this.failingOf(number)!.status);
    const countOf = (status: number): number => statuses.filter((other) => other === status).length;
    return [...new Set(statuses)].sort((a, b) => countOf(b) - countOf(a))[0];
  }

  failingOf(number: number): Failing | undefined {
    const ending = this.endings.get(number);
    return ending === 'ignored' ? undefined : ending;
  }

  private neighbour(number: number, step: 1 | -1): number {
    let other = number + step;
    while (this.endings.get(other) === 'ignored') other += step;
    return other;
  }
}
