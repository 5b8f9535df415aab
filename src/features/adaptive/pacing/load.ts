import { LinkedList } from '../../../kernel/collections/linked-list.js';
import { BadRun, type Waiting } from './bad-run.js';
import { Callers } from './callers.js';
import { Learner } from './learner.js';
import { Outage } from './outage.js';
import { ROUNDING } from './quota-account.js';
import { Ramp } from './ramp.js';
import type { Failing, Patience, Sample } from './sample.js';

/** The first gap between probes. A longer one refills the server's allowance, which spoils the measure of its rate. */
const FIRST_GAP = { least: 100, most: 1000 };
/** After a suspicious failure, starts pause for a failure's time if that is shorter than this. Longer slows noisy servers. */
const LONGEST_PAUSE = 200;
/** A probe is taken to be accepted after so many times what a failure takes, and a margin. Less reopens falsely. */
const PRESUMED = { failures: 1.5, margin: 20 };
/** A request may be chosen for a doubtful turn if it has failed no more often than this. */
const FEW_FAILURES = 2;
/** Of the probes of a key that has never answered, one in so many is a new request. The rest let requests end. */
const NEW_PROBE_EVERY = 3;

/**
 * Says when a key's next request may start. While the server is up, that follows from what `Learner` has found. While
 * it is down, single requests probe it, until one is accepted.
 */
export class Load {
  readonly learner: Learner;
  readonly callers = new Callers();
  /** Until when the server has asked to be left alone. */
  heldUntil = 0;
  /** The fewest failures that any request had before it succeeded. Some servers fail every first try. */
  usualFailures = Infinity;
  /** The number of the latest exchange that has succeeded. */
  lastAccepted = 0;
  private readonly patience: Patience;
  private readonly badRun = new BadRun();
  private readonly ramp = new Ramp();
  /** Set from the first sign of an outage until a success has confirmed its end. */
  private outage: Outage | undefined = undefined;
  /** Set while an outage is taken to be over because this probe has not failed. */
  private presumed: Sample | undefined = undefined;
  /** The exchanges that have not ended, oldest first. */
  private readonly pending = new LinkedList<Sample>();
  private last: Sample | undefined = undefined;
  private pausedUntil = 0;
  private wasRefused = false;

  constructor(patience: Patience, now: number) {
    this.patience = patience;
    this.learner = new Learner(now);
  }

  get concurrency(): number {
    return this.isHopeless ? Infinity : this.learner.capacity.concurrency;
  }

  /** The same with what holds only for the moment. */
  get concurrencyNow(): number {
    if (this.isHopeless) return Infinity;
    return this.isDown ? 1 : Math.min(this.concurrency, this.ramp.concurrency);
  }

  get isDown(): boolean {
    return this.outage !== undefined && !this.presumed;
  }

  /** Whether it is down for another reason than that it refuses requests. */
  get isFailing(): boolean {
    return this.isDown && !this.outage!.isRefusing;
  }

  /** Whether it has been waited for long enough. Nothing is then held back or resent, until it succeeds. */
  get isHopeless(): boolean {
    return this.outage !== undefined && this.outage.waited >= this.longestWait;
  }

  /** Whether the next request is to come from the far end of the queue. */
  get wantsControl(): boolean {
    return this.isDown
      ? this.outage!.wantsControl && !this.learner.timing.isQueueing
      : this.badRun.wantsControl;
  }

  /** Whether only the slow start keeps another request from running beside so many. */
  isWarmingUp(running: number, now: number): boolean {
    return !this.isDown && this.heldUntil <= now && this.ramp.opensAt(running) > now;
  }

  /** How long the server has been failing everything, or has said that it will. 0 if it may be merely at its limit. */
  downFor(now: number): number {
    if (!this.isFailing) return 0;
    // A named wait counts as time down, but it may have been rounded up.
    const age = Math.max(now, this.heldUntil - ROUNDING) - this.outage!.since;
    return this.isBusy && age < 2 * this.learner.timing.success ? 0 : age;
  }

  /** If the server is down, the next probe may go at once. */
  hurry(): void {
    if (this.isDown) this.outage!.hurry();
  }

  /** How often the next request may have failed already, if there is a choice. It may well fail again. */
  mostFailures(now: number): number {
    const { last, learner, isDown } = this;
    if (!last || this.isHopeless) return Infinity;
    // A request keeps its place after a named wait, until it seems that the wait is for that request alone.
    if (this.heldUntil > last.startedAt) return FEW_FAILURES;
    if (this.lastAccepted === 0 && isDown && last.number % NEW_PROBE_EVERY !== 0) return FEW_FAILURES;
    if (isDown ? now < this.presumedAt : last.failures > 0 || !learner.evidence.wasAccepted(last.number))
      return 0;
    return learner.isCalm ? Infinity : FEW_FAILURES;
  }

  /** When the next request may start beside so many. */
  opensAt(running: number, now: number): number {
    if (this.isHopeless) return 0;
    const held = this.closedUntil(now);
    return this.isDown
      ? held
      : Math.max(held, this.pausedUntil, this.learner.capacity.opensAt, this.ramp.opensAt(running));
  }

  /** Until when the server is left alone, because it has asked for that or is down. */
  closedUntil(now: number): number {
    if (!this.isDown || this.isHopeless) return this.heldUntil;
    // A probe only lengthens a queue, so one is enough.
    const isAwaited = this.learner.timing.isQueueing && this.pending.size > 0;
    return Math.max(this.heldUntil, Math.min(isAwaited ? Infinity : this.probeAt(now), this.presumedAt));
  }

  /** To be called before it is asked anything, since an outage can end by time alone. */
  update(now: number, waiting?: Waiting): void {
    if (!this.isDown || this.isHopeless) return;
    if (waiting && this.lastAccepted > 0) this.badRun.watchEnd(this.outage!, waiting, now);
    if (now < this.presumedAt) return;
    this.presumed = this.pendingProbe!;
    if (this.badRun.isControl(this.presumed)) this.learner.disregard(this.presumed);
    else this.learner.onReopen(this.outage!, this.presumed);
  }

  /** The key has had nothing to send since then, which must not pass for a low rate. */
  onIdle(since: number, now: number): void {
    const { meter, opensAt } = this.learner.capacity;
    if (!this.outage) meter.skip(Math.max(now - Math.max(since, opensAt, this.heldUntil), 0));
  }

  onStart(sample: Sample): void {
    const now = sample.startedAt;
    this.update(now);
    this.pending.add((this.last = sample));
    this.badRun.onStart(sample, this.wantsControl);
    this.learner.onStart(sample, this.isDown, now + this.patience.maxWait);
    if (this.isDown) this.outage!.onProbe(this.probeAt(now), now);
    else this.ramp.onStart(sample);
  }

  /** An exchange says nothing about the load. One that was abandoned has probably been taken all the same. */
  onIgnored(sample: Sample, isAbandoned: boolean, now: number): void {
    this.pending.remove(sample);
    if (isAbandoned) return;
    if (!this.isDown) this.learner.capacity.freeTurn(sample);
    this.learner.onNoSuccess(sample, 'ignored', now);
  }

  onSuccess(sample: Sample, now: number): void {
    const { outage, learner } = this;
    const isFirst = this.lastAccepted === 0;
    this.pending.remove(sample);
    this.lastAccepted = Math.max(this.lastAccepted, sample.number);
    this.usualFailures = Math.min(this.usualFailures, sample.failures);
    learner.timing.onSuccess(now - sample.startedAt, sample.level === 1 && !outage);
    this.ramp.onSuccess(sample);
    if (this.badRun.onSuccess(sample, outage?.isEndedBy(sample) ?? false)) learner.disregard(sample);
    else if (!outage) return;
    // Nothing was learned while nothing was held back, or from failures that every request has.
    else if (this.isHopeless || (isFirst && sample.failures > 0 && !this.wasRefused)) learner.startOver(now);
    else if (!outage.isEndedBy(sample)) return outage.onRoom();
    else if (!this.presumed) learner.onReopen(outage, sample);
    this.outage = this.presumed = undefined;
  }

  /** Returns whether the key is slower for it. */
  onFailure(sample: Sample, failing: Failing, now: number): boolean {
    const { learner } = this;
    const { isRefusal, hold } = failing;
    const isPlain = !isRefusal && hold === 0;
    const isUsual = isPlain && this.lastAccepted > 0 && sample.failures < this.usualFailures;
    if (this.badRun.onFailure(sample, !isPlain) || isUsual) {
      this.onIgnored(sample, false, now);
      return false;
    }
    let isSlower = hold > 0 && this.heldUntil <= now;
    this.pending.remove(sample);
    this.wasRefused ||= isRefusal;
    if (hold > 0) this.heldUntil = Math.max(this.heldUntil, now + hold);
    learner.onNoSuccess(sample, failing, now);
    if (this.presumed === sample) this.presumed = undefined;
    if (!this.isDown) {
      const finding = learner.weigh(sample, failing, now);
      // Those that are out will tell soon, and more of them would only fail too.
      const { failure } = learner.timing;
      if (finding !== 'nothing' && failure < LONGEST_PAUSE) this.pausedUntil = now + failure;
      if (typeof finding === 'string') return isSlower || finding === 'retreated';
      const firstGap = Math.min(Math.max(learner.capacity.opensAt - now, FIRST_GAP.least), FIRST_GAP.most);
      this.outage = new Outage(finding, firstGap, this.outage?.waited ?? 0, now);
      this.presumed = undefined;
      isSlower = true;
    }
    this.outage!.onFailure(learner.levels.find(sample.number) ?? sample, failing, now);
    return isSlower;
  }

  /** Whether the server is still working on a request from before the outage. */
  private get isBusy(): boolean {
    return (this.pending.oldest?.number ?? Infinity) < this.outage!.first.number;
  }

  private get longestWait(): number {
    return this.lastAccepted > 0 || this.wasRefused ? this.patience.maxWait : this.patience.firstWait;
  }

  /** The oldest exchange that started after the last failure, and has not ended. */
  private get pendingProbe(): Sample | undefined {
    let sample = this.pending.oldest;
    while (sample && !this.outage!.isEndedBy(sample)) sample = sample.newer;
    return sample;
  }

  /** A probe that is out for much longer than failures take has been accepted, though its answer may be slow. */
  private get presumedAt(): number {
    const failureTime = Math.min(this.learner.timing.failure, 2 * this.outage!.failureTime);
    return (this.pendingProbe?.startedAt ?? Infinity) + PRESUMED.failures * failureTime + PRESUMED.margin;
  }

  private probeAt(now: number): number {
    const outage = this.outage!;
    const untilHopeless = Math.max(this.longestWait - outage.waited, 1);
    const longestGap = Math.min(this.callers.longestGap(now), this.badRun.longestGap(outage), untilHopeless);
    return outage.probeAt(longestGap, this.isBusy);
  }
}
