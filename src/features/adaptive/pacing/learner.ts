import { Capacity } from './capacity.js';
import { Evidence } from './evidence.js';
import { Levels } from './levels.js';
import { HEAVIEST_NOISE, Noise } from './noise.js';
import type { Outage } from './outage.js';
import type { Failing, Sample } from './sample.js';
import { Timing } from './timing.js';
import { Trials } from './trials.js';

/** These are strengths of a `Cluster`. One this strong is an alarm, which chance raises once in some thousand exchanges. */
const ALARM = 6;
/** A weaker one is enough within so many exchanges of the last, as the limit that it led to may be too high. */
const AFTERMATH = { exchanges: 16, alarm: 3 };
/** An outage is proven if it has this strength even for a server that fails this share by chance. */
const PROOF = { strength: 5.5, chance: 0.2 };
/** When a server turns out to be noisy, its limits are dropped unless its proven outages have this strength in all. */
const CERTAIN = 8;

/** What a failure means. A sample says that the server has accepted next to nothing since that exchange. */
export type Finding = 'nothing' | 'suspicious' | 'retreated' | Sample;

/**
 * Learns how much load a server takes. A lone failure changes no limit: its turn goes to the next exchange, which at
 * a real limit fails too. A cluster that `Noise` cannot explain sends back a limit that had grown, or else begins an
 * outage, whose end gives `Capacity` its measure. Failures that stay scattered are left to `Trials`.
 */
export class Learner {
  readonly evidence = new Evidence();
  readonly timing = new Timing();
  readonly levels = new Levels(this.evidence, this.timing);
  capacity: Capacity;
  successes = 0;
  /** Exchanges up to this one started before the limits last changed, and say nothing about them. */
  changedAfter = 0;
  /** The commonest status of the last proven outage. */
  outageStatus: number | undefined = undefined;
  private readonly noise = new Noise();
  private readonly trials = new Trials(this.noise, this.levels, () => this.onNoise());
  /** The strength of all proven outages, measured against the heaviest noise. */
  private proof = 0;
  private longestHold = 0;

  constructor(now: number) {
    this.capacity = new Capacity(now);
  }

  /** Whether the next exchange is less likely to fail than most. */
  get isCalm(): boolean {
    const latest = this.levels.latest.slice(this.capacity.isTesting ? -6 : -4);
    return !latest.some(({ number }) => this.evidence.failingOf(number));
  }

  /** `haste` is how fast the limits may grow. However costly it is, the next may start by `latest`. */
  onStart(sample: Sample, haste: number, latest: number): void {
    this.evidence.onStart(sample);
    this.levels.onStart(sample);
    this.trials.count(sample, 1);
    if (sample.failures === 0 && !this.capacity.isTesting) this.noise.onStart(sample);
    this.capacity.onStart(sample, this.timing.failure, this.trials.isOn ? 0 : haste, latest);
  }

  /** Begins and ends trials, at a start that is no probe. */
  experiment(sample: Sample, running: number, mayHoldBack: boolean): void {
    const { capacity, trials, timing } = this;
    if (!mayHoldBack) trials.postpone(sample.number);
    const unheard = running * Math.min(timing.failure / timing.success || 0, 1);
    if (this.successes > 0) trials.onStart(sample, capacity, unheard, timing.success);
  }

  onIdle(time: number): void {
    this.capacity.meter.skip(time);
    if (time > this.timing.success) this.trials.onIdle();
  }

  onIgnored(sample: Sample, isTurnFree: boolean, now: number): void {
    if (isTurnFree) this.capacity.freeTurn(sample);
    this.onNoSuccess(sample, 'ignored', now);
  }

  onFailure(sample: Sample, failing: Failing, now: number): void {
    this.trials.isLimitLikely ||= failing.isRefusal;
    this.longestHold = Math.max(this.longestHold, failing.hold);
    this.timing.onFailure(now - sample.startedAt);
    this.onNoSuccess(sample, failing, now);
  }

  /** Weighs a failure outside an outage. */
  weigh(sample: Sample, failing: Failing, now: number): Finding {
    const { evidence, capacity, noise, trials, levels, timing } = this;
    if (sample.number <= this.changedAfter) return 'nothing';
    const beginsRun = !evidence.followsFailure(sample.number);
    if (beginsRun) noise.count(sample, failing);
    const { numbers, strength, step } = evidence.clusterAt(sample.number, this.changedAfter, this.chanceOf);
    const first = levels.latest.find(({ number }) => number === numbers[0]) ?? sample;
    // A server that names a wait, or that is working off a queue, gets no further request to check on it.
    const isPlain = failing.hold === 0 && !timing.isQueueing;
    const speaksForItself = timing.isQueueing ? numbers.length > 1 : failing.isRefusal && !isPlain;
    const lacking = speaksForItself && !trials.hasFoundNoise ? 0 : (this.alarmFor(first) - strength) / step;

    if (lacking > 0) {
      if (beginsRun) trials.onFailure(sample);
      if (isPlain) capacity.freeTurn(sample);
      return lacking <= 2 && numbers.length > 1 && !capacity.isKnown ? 'suspicious' : 'nothing';
    }
    if (!capacity.isTesting || !isPlain) return first;
    noise.takeBack(numbers);
    const unheard = levels.latest.filter(({ startedAt }) => startedAt > now - timing.failure).length;
    capacity.retreat(levels.capAt(first, 0), 2 + Math.min(unheard, 8), now);
    this.changedAfter = levels.latest.at(-1)!.number;
    return 'retreated';
  }

  /** An outage is over, as `probe` shows. Unless it was bad luck, returns a function that undoes what it has taught. */
  onReopen(outage: Outage, probe: Sample): (() => void) | undefined {
    const { capacity, timing, noise, trials, evidence, longestHold } = this;
    const { since, isRefusing, failures, lastFailed } = outage;
    const isSure = outage.namesWait || timing.isQueueing;
    const { numbers, strength } = evidence.clusterAt(lastFailed, 0, (failing) =>
      Math.max(this.chanceOf(failing), PROOF.chance),
    );
    const isProof = isSure || strength >= PROOF.strength + noise.opportunity;
    this.changedAfter = Math.max(probe.number, lastFailed);
    // A false alarm sets no first limit. Its failures stay counted as noise, which a trial will look into.
    if (!isProof && (!capacity.isKnown || trials.isOn)) return undefined;
    if (isProof) trials.end();

    const [hadLimit, restore, { proof }] = [capacity.isKnown, capacity.save(), this];
    const undo = (): void => (restore(), void (this.proof = proof));
    const [until, cap] = [Math.max(probe.startedAt, since + 1), this.capIn(outage, probe)];
    capacity.reopen({ since, until, isRefusing, failures, isProof, longestHold, cap });
    trials.isLimitLikely ||= capacity.isKnown;
    if (!isProof) return undo;
    // What failed before a first limit was found was probably no noise either.
    if (!hadLimit && capacity.isKnown && !trials.hasFoundNoise) noise.forget();
    else noise.takeBack(numbers);
    this.proof += isSure ? Infinity : evidence.clusterAt(lastFailed, 0, () => HEAVIEST_NOISE).strength;
    this.outageStatus = evidence.commonestStatus(numbers);
    return undo;
  }

  private readonly chanceOf = ({ status, isRefusal }: Failing): number =>
    this.noise.chanceOf(status, isRefusal || status === this.outageStatus);

  private alarmFor(first: Sample): number {
    const { changedAfter, noise } = this;
    const isAftermath =
      changedAfter > 0 && first.number - changedAfter <= AFTERMATH.exchanges && noise.failures < 3;
    return (isAftermath ? AFTERMATH.alarm : ALARM) + 0.7 * noise.opportunity;
  }

  /** The server fails whatever the load. Returns whether that explains its limits, which are then dropped. */
  private onNoise(): boolean {
    if (this.proof >= CERTAIN) return false;
    this.capacity.forget();
    return true;
  }

  private onNoSuccess(sample: Sample, ending: Failing | 'ignored', now: number): void {
    this.capacity.meter.onNoSuccess(sample);
    this.evidence.note(sample, ending);
    this.levels.onFailure(sample, now);
    this.noise.onNoSuccess(sample);
    this.trials.count(sample, -1);
  }

  /** A server that limits requests at once fails them only while it is full, and has room when one has finished. */
  private capIn(outage: Outage, probe: Sample): number | undefined {
    const { since, first, hasHadRoom, lowestLevel, namesWait } = outage;
    if (this.timing.isQueueing) return Math.max(Math.floor(0.6 * first.level), 1);
    // Requests finish during a named wait in any case.
    if (!hasHadRoom || (namesWait && this.capacity.isRateRaised)) return undefined;
    if (probe.startedAt - since >= Math.max(2 * this.timing.success, 2000)) return undefined;
    const busy = this.levels.capAt(first, 0.25);
    return busy !== undefined && lowestLevel > 0.7 * busy + 0.5 && probe.level <= 1.25 * busy + 1
      ? busy
      : undefined;
  }
}
