import { Capacity } from './capacity.js';
import { Doubt } from './doubt.js';
import { Evidence } from './evidence.js';
import { Levels } from './levels.js';
import { Noise } from './noise.js';
import type { Outage } from './outage.js';
import type { Sample } from './sample.js';
import { Timing } from './timing.js';

/** For this long after an outage, a new failure is taken to be more of the same. */
const AFTERMATH = 2000;
/** A key that has had fewer successes has shown no share of random failures yet. */
const YOUNG = 8;

/** What a failure means. An object says that the server has accepted nothing since `first`; `run` had passed for noise. */
export type Finding = 'nothing' | 'suspicious' | 'retreated' | { first: Sample; run: number };

/**
 * Learns how much load a server takes. Failures that `Evidence` finds telling make a limit that had grown go back, and
 * otherwise begin an outage. One that was too long for chance gives `Capacity` its measure. `Noise` tries less load
 * against scattered failures, and `Doubt` tries more when less has not helped.
 */
export class Learner {
  readonly evidence = new Evidence();
  readonly timing = new Timing();
  readonly noise = new Noise();
  readonly levels = new Levels(this.evidence, this.timing);
  capacity: Capacity;
  successes = 0;
  /** Exchanges up to this one started before the limits last changed, and say nothing about them. */
  changedAfter = 0;
  private readonly doubt = new Doubt();
  private reopenedAt = -Infinity;
  /** Outages of a failure or two since the last real one. */
  private falseAlarms = 0;
  /** Whether the last alarm was false, so that the next run must be long enough to prove something. */
  private isWary = false;
  /** How the server is known to fail at its limit. Its other failures then have other causes. */
  private signOfLimit: 'refused' | 'failed' | undefined = undefined;

  constructor(now: number) {
    this.capacity = new Capacity(now);
  }

  get hasLimit(): boolean {
    return (this.capacity.rate ?? this.capacity.cap) !== undefined;
  }

  /** Whether the next exchange is less likely to fail than most. */
  get isCalm(): boolean {
    const { evidence, levels, capacity, noise } = this;
    return (
      noise.proven >= 0.03 ||
      (!capacity.isTesting && levels.latest.slice(-4).every(({ number }) => evidence.wasAccepted(number)))
    );
  }

  /** `haste` is how fast the limits may grow. However costly it is, the next may start by `latest`. */
  onStart(sample: Sample, haste: number, latest: number): void {
    this.evidence.onStart(sample);
    this.levels.onStart(sample);
    this.capacity.onStart(sample, this.timing.failure, this.noise.isOnTrial ? 0 : haste, latest);
  }

  /** Begins and ends trials, at a start that is no probe. Returns whether it has lifted the limits. */
  experiment(sample: Sample, running: number, mayHoldBack: boolean): boolean {
    const { capacity, noise, timing } = this;
    if (!capacity.isTesting) noise.count(sample);
    if (!mayHoldBack) noise.postponeTrial(sample.number);
    if (this.doubt.onStart(capacity) && this.hasLimit) {
      noise.endTrial();
      this.doubt.lift(capacity);
      this.reopenedAt = sample.startedAt;
      return (this.isWary = true);
    }
    const unheard = running * Math.min(timing.failure / timing.success || 0, 1);
    if (this.successes > 0) noise.onStart(sample, capacity, unheard, timing.success);
    return false;
  }

  onIgnored(sample: Sample, isTurnFree: boolean, now: number): void {
    this.capacity.refund(sample, isTurnFree);
    this.evidence.note(sample, 'ignored');
    this.levels.onFailure(sample, now);
    this.noise.uncount(sample);
  }

  onFailure(sample: Sample, reaction: 'refused' | 'failed', now: number): void {
    this.noise.isLimitLikely ||= reaction === 'refused';
    this.timing.onFailure(now - sample.startedAt);
    this.capacity.refund(sample, false);
    this.evidence.note(sample, reaction);
    this.levels.onFailure(sample, now);
  }

  /** Weighs a failure outside an outage. `namesWait`: the server has asked for a wait with it. */
  weigh(sample: Sample, reaction: 'refused' | 'failed', namesWait: boolean, now: number): Finding {
    const { evidence, capacity, noise, levels, timing } = this;
    if (sample.number <= this.changedAfter) return 'nothing';
    const { isTesting } = capacity;
    const isRefusal = reaction === 'refused';
    const run = evidence.runAround(sample.number, this.changedAfter);
    const isOtherKind = reaction !== (this.signOfLimit ?? reaction) && !namesWait;
    const isStray = isOtherKind && run.length < 6 && !timing.isQueueing;
    if (isStray && !evidence.isAbove(0.12, reaction, sample.number, 0)) return 'nothing';
    const first = levels.latest.find(({ number }) => number === run.first) ?? sample;
    const telling = this.tellingRun(sample, isRefusal, run.length, now);
    const isDense = !isTesting && run.length > 1 && evidence.strengthAt(sample.number) >= evidence.provingRun;
    const isTelling = run.length >= telling || (noise.proven === 0 && (isDense || (isRefusal && namesWait)));
    const untold = run.length >= Math.max(telling - 2, 2) ? 'suspicious' : 'nothing';

    if (isTesting && !namesWait && !timing.isQueueing) {
      if (!isTelling && !evidence.isAbove(noise.proven, reaction, sample.number, this.changedAfter))
        return untold;
      this.retreat(first, now);
      return 'retreated';
    }
    if (!isTesting) {
      if (run.length === 1 && !namesWait && this.hasLimit && !noise.isOnTrial && sample.failures < 2)
        this.doubt.onSurprise();
      noise.onFailure(sample, isTelling ? undefined : levels.capAt(sample, noise.isOnTrial ? 0.25 : 0));
    }
    return isTelling ? { first, run: isTesting ? 0 : run.length } : untold;
  }

  /** An outage is over, as `probe` shows. Returns whether it was more than bad luck. */
  onReopen(outage: Outage, probe: Sample, now: number): boolean {
    const { capacity, timing, noise, evidence, doubt } = this;
    const { since, isRefusing, failures, lastFailed, run } = outage;
    const closedFor = Math.max(probe.startedAt - since, 1);
    const isSure = outage.namesWait || timing.isQueueing;
    const strength = evidence.strengthAt(lastFailed);
    const excess = strength - evidence.provingRun;
    const isProof = isSure || excess >= 0;
    this.changedAfter = Math.max(probe.number, lastFailed);
    this.falseAlarms = isProof ? 0 : this.falseAlarms + Number(strength < 3);
    if (isProof || !this.hasLimit) this.isWary = !isProof;
    // Its failures then count as noise, and a trial will tell.
    if (!isProof && (!this.hasLimit || noise.isOnTrial || noise.proven > 0)) return false;
    if (isProof) doubt.onProof();
    if (isProof && noise.proven < 0.1) noise.onLimit(outage.first);
    noise.endTrial();

    const wasBrief =
      !outage.namesWait &&
      (noise.proven > 0 ? failures <= 5 : outage.lowestLevel === Infinity && failures <= 3);
    const cap = timing.isQueueing
      ? Math.max(Math.floor(0.6 * outage.first.level), 1)
      : !wasBrief || isRefusing || this.reopenedAt > -Infinity
        ? this.capIn(outage, probe)
        : undefined;
    capacity.reopen({ since, until: since + closedFor, isRefusing, failures, cap }, noise.proven);
    noise.isLimitLikely ||= this.hasLimit;
    if (isProof && (this.hasLimit || closedFor < 900)) {
      doubt.confirm(isSure ? Infinity : excess);
      const sign = evidence.commonestAt(lastFailed);
      if (sign !== this.signOfLimit) this.signOfLimit = isSure || excess > 2 ? sign : undefined;
    }
    if (isProof || !wasBrief) noise.discount(run);
    this.reopenedAt = now;
    return true;
  }

  /** How many failures in a row begin an outage. */
  private tellingRun(sample: Sample, isRefusal: boolean, run: number, now: number): number {
    const { noise } = this;
    if (this.timing.isQueueing && noise.proven === 0) return 2;
    if (this.isWary && !this.hasLimit) return this.evidence.provingRun;
    const isAftermath = now - this.reopenedAt < AFTERMATH && sample.failures === 0 && this.falseAlarms < 2;
    const telling = noise.tellingRun(isRefusal, run - 1, isAftermath);
    return this.successes < YOUNG && noise.proven === 0 ? Math.min(telling, 3) : telling;
  }

  private retreat(first: Sample, now: number): void {
    const { capacity, levels } = this;
    const unheard = levels.latest.filter(({ startedAt }) => startedAt > now - this.timing.failure).length;
    const base = capacity.rate?.base ?? 0;
    capacity.retreat(levels.capAt(first, 0), 1 + Math.min(unheard, 8), this.noise.proven, now);
    if (capacity.rate && capacity.rate.base < 0.9 * base) this.doubt.onSurprise();
    this.changedAfter = levels.latest.at(-1)!.number;
  }

  /** A server that limits requests at once fails them only while it is full, and has room when one has finished. */
  private capIn({ since, first, hasHadRoom, lowestLevel }: Outage, probe: Sample): number | undefined {
    if (!hasHadRoom || probe.startedAt - since >= Math.max(2 * this.timing.success, 2000)) return undefined;
    const busy = this.levels.capAt(first, 0.25);
    return busy !== undefined && lowestLevel > 0.7 * busy + 0.5 && probe.level <= 1.25 * busy + 1
      ? busy
      : undefined;
  }
}
