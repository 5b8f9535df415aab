import { Capacity } from './capacity.js';
import { Evidence } from './evidence.js';
import { Levels, type Moment } from './levels.js';
import { HEAVIEST_NOISE, Noise } from './noise.js';
import type { Outage } from './outage.js';
import type { Failing, Sample } from './sample.js';
import { Timing } from './timing.js';

/** A `Cluster` this strong is an alarm, which chance raises once in some thousand exchanges. Higher wastes more requests. */
const ALARM = { strength: 6, perOpportunity: 0.7 };
/** On a quiet server a weaker one is enough where the limit may well be too high: in a test, or soon after an alarm. */
const EXPECTED = { strength: 3, exchanges: 16, noisyFrom: 3 };
/** An outage is proven if it has this strength even for a server that fails this share by chance. Only that sets a first limit. */
const PROOF = { strength: 5.5, chance: 0.2 };
/** Outages of this strength in all leave no doubt that the server has a limit. Lower lets heavy noise pass for one. */
const CERTAIN = 4.5;
/** Beyond it, the outages' status is taken to come by chance this often at most. Lower mistakes more noise for load. */
const NOISE_AT_LIMIT = 0.07;
/** So many failures before a first limit are true noise, and that limit needs more proof. Fewer were the limit's own. */
const ESTABLISHED = 20;
/** A failed test costs its alarm, and what was sent meanwhile, up to this many. */
const MOST_UNHEARD = 8;
/** A request is likely to fail if one of so many before it has. */
const CALM_AFTER = { steady: 4, testing: 6 };

/** What a failure means. A moment says that the server has accepted next to nothing since then. */
export type Finding = 'nothing' | 'suspicious' | 'retreated' | Moment;

/**
 * Learns how much load a server takes. A lone failure changes no limit: its turn goes to the next exchange, which at
 * a real limit fails too. A cluster that `Noise` cannot explain sends back a limit that had grown, or else begins an
 * outage, whose end gives `Capacity` its measure.
 */
export class Learner {
  readonly evidence = new Evidence();
  readonly timing = new Timing();
  readonly levels = new Levels(this.evidence, this.timing);
  capacity: Capacity;
  /** The commonest status of the last proven outage. */
  outageStatus: number | undefined = undefined;
  private readonly noise = new Noise();
  /** The number of the latest exchange. */
  private latest = 0;
  /** Exchanges up to this one started before the limits last changed, and say nothing about them. */
  private changedAfter = 0;
  /** The strength of all proven outages, measured against the heaviest noise. */
  private proof = 0;

  constructor(now: number) {
    this.capacity = new Capacity(now);
  }

  /** Whether the next exchange is less likely to fail than most. */
  get isCalm(): boolean {
    for (let back = CALM_AFTER[this.capacity.isTesting ? 'testing' : 'steady']; back-- > 0;)
      if (this.evidence.failingOf(this.latest - back)) return false;
    return true;
  }

  /** However costly the exchange is, the next may start by `latest`. */
  onStart(sample: Sample, isProbe: boolean, latest: number): void {
    this.latest = sample.number;
    this.evidence.onStart(sample);
    this.levels.onStart(sample);
    this.noise.onStart(sample);
    this.capacity.onStart(sample, isProbe, this.timing.failure, latest);
  }

  onNoSuccess(sample: Sample, ending: Failing | 'ignored', now: number): void {
    if (ending !== 'ignored') this.timing.onFailure(now - sample.startedAt);
    this.capacity.meter.onNoSuccess(sample);
    this.evidence.note(sample, ending);
    this.levels.onFailure(sample, now);
    this.noise.onNoSuccess(sample);
  }

  /** The failures up to this exchange have turned out to say nothing about the load. */
  disregard({ number }: Sample): void {
    this.changedAfter = Math.max(this.changedAfter, number);
  }

  /** Drops the limits, and what was measured for them. */
  startOver(now: number): void {
    this.capacity = new Capacity(now);
  }

  /** Weighs a failure outside an outage. */
  weigh(sample: Sample, failing: Failing, now: number): Finding {
    const { evidence, capacity, noise, levels, timing } = this;
    if (sample.number <= this.changedAfter) return 'nothing';
    if (!evidence.followsFailure(sample.number)) noise.count(sample, failing);
    const { numbers, strength, step } = evidence.clusterAt(sample.number, this.changedAfter, this.chanceOf);
    const first = levels.find(numbers[0] ?? sample.number) ?? sample;
    // A server that names a wait, or that is working off a queue, gets no further request to check on it.
    const isPlain = failing.hold === 0 && !timing.isQueueing;
    const speaksForItself = timing.isQueueing ? numbers.length > 1 : failing.isRefusal && !isPlain;

    const lacking = (this.alarmFor(first) - strength) / step;

    if (!speaksForItself && lacking > 0) {
      if (isPlain) capacity.freeTurn(sample);
      if (failing.isRefusal && capacity.trim(now)) return 'retreated';
      return lacking <= 2 && numbers.length > 1 && !capacity.isKnown ? 'suspicious' : 'nothing';
    }
    if (!capacity.isTesting || !isPlain) return first;
    noise.takeBack(numbers);
    const requests = 2 + Math.min(levels.countSince(now - timing.failure), MOST_UNHEARD);
    capacity.retreat(levels.capAt(first), { requests, time: timing.failure }, now);
    this.changedAfter = this.latest;
    return 'retreated';
  }

  /** An outage is over, as `probe` shows. */
  onReopen(outage: Outage, probe: Sample): void {
    const { capacity, timing, noise, evidence } = this;
    const { since, isRefusing, failures, lastFailed, namesWait } = outage;
    const isNoisy = noise.failures >= ESTABLISHED && !capacity.isKnown;
    const isSure = namesWait || timing.isQueueing;
    const { numbers, strength } = evidence.clusterAt(lastFailed, 0, (failing) =>
      Math.max(this.chanceOf(failing), isNoisy ? HEAVIEST_NOISE : PROOF.chance),
    );
    const isProof = isSure || strength >= PROOF.strength + noise.opportunity;
    const hadLimit = capacity.isKnown;
    this.changedAfter = Math.max(probe.number, lastFailed);
    // A false alarm sets no first limit, and its failures stay counted as noise.
    if (!isProof && !hadLimit) return;

    // Requests finish during a named wait in any case.
    const mayBeCap = timing.isQueueing || !namesWait || !capacity.isRateRaised;
    const cap = mayBeCap ? this.levels.capIn(outage, probe) : undefined;
    capacity.reopen({
      since,
      until: Math.max(probe.startedAt, since + 1),
      isRefusing,
      failures,
      isProof,
      cap,
    });
    if (!isProof) return;
    if (!hadLimit && capacity.isKnown && !isNoisy) noise.forget(this.latest);
    else noise.takeBack(numbers);
    if (capacity.isKnown)
      this.proof += isSure ? Infinity : evidence.clusterAt(lastFailed, 0, () => HEAVIEST_NOISE).strength;
    this.outageStatus = evidence.commonestStatus(numbers);
  }

  private readonly chanceOf = ({ status, isRefusal }: Failing): number => {
    const isLimits = status === this.outageStatus;
    const chance = this.noise.chanceOf(status, isRefusal || isLimits);
    // Or a limit that is a little too high would have its scattered failures taken for noise.
    return isLimits && this.proof >= CERTAIN ? Math.min(chance, NOISE_AT_LIMIT) : chance;
  };

  private alarmFor({ number }: Moment): number {
    const { changedAfter, noise } = this;
    const isSoon = changedAfter > 0 && number - changedAfter <= EXPECTED.exchanges;
    const isExpected = (isSoon || this.capacity.isTesting) && noise.failures < EXPECTED.noisyFrom;
    return (isExpected ? EXPECTED : ALARM).strength + ALARM.perOpportunity * noise.opportunity;
  }
}
