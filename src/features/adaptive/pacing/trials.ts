import type { Capacity } from './capacity.js';
import type { Levels } from './levels.js';
import { HEAVIEST_NOISE, type Noise } from './noise.js';
import type { Sample } from './sample.js';

/** A smaller share is not worth a trial, and neither are fewer failures or exchanges. */
const WORTH_A_TRIAL = { share: 0.03, failures: 4, exchanges: 20 };
/** A trial allows this share of what the server was accepting. */
const LOWERED = 0.9;
/** It lasts for so many failures at the earlier share, and longer if noise has been found before. */
const EXPECTED_FAILURES = { first: 8, again: 12 };
/** So many failures show that the lower load has not helped. */
const TOO_MANY = 3;
/** A trial is given up if it makes requests wait this long, which hardly waited before it. */
const LONGEST_DELAY = 500;

/** Some exchanges in a row. */
interface Stretch {
  readonly first: Sample;
  /** The cost of those after the first that have not failed. */
  accepted: number;
}

interface Trial extends Stretch {
  /** The share that failed before it. */
  readonly share: number;
  readonly length: number;
  readonly rate: number;
  /** Whether the load has been lowered twice. */
  readonly isSecond: boolean;
  readonly hadBacklog: boolean;
  failures: number;
  readonly undo: () => void;
}

/**
 * Finds out whether scattered failures come from the load after all. A trial lowers it to less than the server
 * accepts. If the failures stop, the lower load stays. If they go on, they are noise, and the cut is undone.
 */
export class Trials {
  /** Whether the server has said "too many", or has shown a limit. */
  isLimitLikely = false;
  private readonly noise: Noise;
  private readonly levels: Levels;
  private readonly onNoise: () => boolean;
  private trial: Trial | undefined = undefined;
  /** The exchanges by which the next trial's rate is chosen. */
  private stretch: Stretch | undefined = undefined;
  private notBefore = 0;
  /** The highest share of failures that fits the last trial, if that found noise. */
  private noiseFound = 0;
  /** The share that the last trial seemed to cure, if it did. */
  private cured = Infinity;
  /** How long the latest new request had waited. */
  private waited = 0;

  /** `onNoise` returns whether it has dropped the limits. */
  constructor(noise: Noise, levels: Levels, onNoise: () => boolean) {
    this.noise = noise;
    this.levels = levels;
    this.onNoise = onNoise;
  }

  get isOn(): boolean {
    return this.trial !== undefined;
  }

  get hasFoundNoise(): boolean {
    return this.noiseFound > 0;
  }

  /** Counts an exchange as accepted, or takes that back. */
  count({ number, cost }: Sample, change: 1 | -1): void {
    const stretch = this.trial ?? this.stretch;
    if (stretch && number > stretch.first.number) stretch.accepted += change * cost;
  }

  /** For a failure that follows a success. One of a request that keeps failing is left out. */
  onFailure({ failures, number }: Sample): void {
    const { trial } = this;
    const place = number - (trial?.first.number ?? Infinity);
    if (trial && failures < 2 && place >= 0 && place < trial.length) trial.failures++;
  }

  /** The key has had nothing to send for a while, which must not pass for a low rate. */
  onIdle(): void {
    this.stretch = undefined;
  }

  /** A trial that is cut short proves nothing. */
  end(): void {
    this.trial?.undo();
    this.trial = this.stretch = undefined;
  }

  /** A trial must not cost callers their requests. */
  postpone(number: number): void {
    if (!this.trial) return;
    this.end();
    this.notBefore = 2 * number + 100;
  }

  /** Begins or ends a trial. `unheard` exchanges may yet fail, and a success takes `latency`. */
  onStart(sample: Sample, capacity: Capacity, unheard: number, latency: number): void {
    const { trial } = this;
    if (sample.failures === 0) this.waited = sample.waited;
    if (!trial) this.consider(sample, capacity, latency);
    else if (!trial.hadBacklog && this.waited > LONGEST_DELAY) this.postpone(sample.number);
    else if (trial.failures >= TOO_MANY) this.onFailed(trial, sample, capacity);
    else if (sample.number >= trial.first.number + trial.length + unheard) this.onPassed(trial);
  }

  private consider(sample: Sample, capacity: Capacity, latency: number): void {
    const { share, failures } = this.noise;
    const { number, startedAt } = sample;
    if (this.hasFoundNoise && share > 1.3 * this.noiseFound) this.noiseFound = this.notBefore = 0;
    // What was accepted at a far lower load says nothing about this one.
    if (!this.stretch || sample.level > 2 * this.stretch.first.level + 2)
      this.stretch = { first: sample, accepted: 0 };
    const { stretch } = this;
    if (share < WORTH_A_TRIAL.share || failures < WORTH_A_TRIAL.failures || capacity.isTesting) return;
    const isUrgent = (this.isLimitLikely || share > HEAVIEST_NOISE) && !this.hasFoundNoise;
    // Requests that start in waves show their rate only over several of them.
    const leastTime = isUrgent ? latency : Math.max(5 * latency, 2000);
    const leastNumber = Math.max(this.notBefore, stretch.first.number + WORTH_A_TRIAL.exchanges);
    if (number < leastNumber || startedAt - stretch.first.startedAt <= leastTime) return;
    // The failures are back under the lower load, so the last trial passed by luck.
    if (share > this.cured / 2 && this.onNoise()) return this.noteNoise(share, number);

    const base = capacity.rate?.base ?? Infinity;
    const lowered = LOWERED * acceptedRate(stretch, sample);
    const rate = base < 2.5 * lowered ? Math.min(Math.max(lowered, 0.6 * base), LOWERED * base) : lowered;
    this.begin(sample, capacity, rate, capacity.save());
  }

  private begin(first: Sample, capacity: Capacity, rate: number, undo: () => void): void {
    const cap = Math.floor(LOWERED * Math.min(this.levels.accepted, capacity.concurrency));
    capacity.lowerTo(rate, cap, first.startedAt);
    const { share } = this.noise;
    const length = EXPECTED_FAILURES[this.hasFoundNoise ? 'again' : 'first'] / (share * (1 - share));
    const hadBacklog = this.waited >= LONGEST_DELAY / 2;
    this.trial = {
      first,
      accepted: 0,
      share,
      length,
      rate,
      isSecond: this.isOn,
      hadBacklog,
      failures: 0,
      undo,
    };
  }

  private onPassed({ share, failures }: Trial): void {
    this.cured = share;
    this.noise.forget();
    this.noiseFound = 0;
    this.isLimitLikely ||= failures === 0;
    this.trial = this.stretch = undefined;
  }

  private onFailed(trial: Trial, sample: Sample, capacity: Capacity): void {
    const exchanges = sample.number - trial.first.number;
    // Its rate may have been too high, as it was measured while a burst passed.
    if (!trial.isSecond && exchanges < 5 * trial.failures) {
      const lowered = Math.max(0.85 * acceptedRate(trial, sample), 0.5 * trial.rate);
      return this.begin(sample, capacity, Math.min(lowered, 0.75 * trial.rate), trial.undo);
    }
    trial.undo();
    this.onNoise();
    this.noteNoise(EXPECTED_FAILURES.first / exchanges, sample.number);
  }

  private noteNoise(share: number, number: number): void {
    this.noiseFound = Math.min(Math.max(share, 1.3 * this.noise.share), 0.35);
    this.cured = Infinity;
    this.notBefore = 3 * number + 100;
    this.trial = this.stretch = undefined;
  }
}

function acceptedRate({ first, accepted }: Stretch, { startedAt }: Sample): number {
  return Math.max(accepted, first.cost, 0.01) / Math.max(startedAt - first.startedAt, 1);
}
