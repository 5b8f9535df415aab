import { LinkedList } from '../../../kernel/collections/linked-list.js';
import { BadRun } from './bad-run.js';
import type { Callers } from './callers.js';
import { Capacity } from './capacity.js';
import { Learner } from './learner.js';
import { Outage } from './outage.js';
import type { Patience } from './pacer.js';
import { Ramp, Restart } from './ramp.js';
import type { Failing, Sample } from './sample.js';

/** While callers give up waiting, the limits grow this many times as fast. */
const HASTE = 4;

/**
 * Says when a key's next request may start. While the server is up, that follows from what `Learner` has found. While
 * it is down, single requests probe it, until one is accepted.
 */
export class Load {
  readonly learner: Learner;
  /** Until when the server has asked to be left alone. */
  heldUntil = 0;
  /** The fewest failures that any request had before it succeeded. Some servers fail every first try. */
  usualFailures = Infinity;
  /** The number of the latest exchange that has succeeded. */
  lastAccepted = 0;
  /** The status of the latest request that kept failing while others succeeded, and when it last did. */
  dead: { status: number; at: number } | undefined = undefined;
  private readonly patience: Patience;
  private readonly callers: Callers;
  private readonly badRun = new BadRun();
  private readonly ramp = new Ramp();
  private restart: Restart | undefined = undefined;
  /** Set from the first sign of an outage until a success has confirmed its end. */
  private outage: Outage | undefined = undefined;
  /** Set while an outage is taken to be over because a probe has not failed. */
  private reopened: { probe: Sample; undo: (() => void) | undefined } | undefined = undefined;
  /** The exchanges that have not ended, oldest first. */
  private readonly pending = new LinkedList<Sample>();
  private lastClosedFor = 0;
  private pausedUntil = 0;
  private wasRefused = false;

  constructor(patience: Patience, callers: Callers, now: number) {
    this.patience = patience;
    this.callers = callers;
    this.learner = new Learner(now);
  }

  /** In cost for each millisecond. */
  get rate(): number {
    return this.learner.capacity.rate?.value ?? Infinity;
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
    return this.outage !== undefined && !this.reopened;
  }

  /** Whether it is down for another reason than that it refuses requests. */
  get isFailing(): boolean {
    return this.isDown && !this.outage!.isRefusing;
  }

  /** Whether only the slow start keeps another request from running beside so many. */
  isWarmingUp(running: number, now: number): boolean {
    return !this.isDown && this.heldUntil <= now && this.ramp.opensAt(running) > now;
  }

  /** Whether it has been waited for long enough. Nothing is then held back or resent, until it succeeds. */
  get isHopeless(): boolean {
    return this.outage !== undefined && this.outage.waited >= this.longestWait;
  }

  /** How long the server has been failing everything, or has said that it will. 0 if it may be merely at its limit. */
  downFor(now: number): number {
    const { outage, learner } = this;
    if (!outage || !this.isDown || outage.isRefusing) return 0;
    const age = Math.max(now, this.heldUntil - 1000) - outage.since;
    return this.isBusy && age < 2 * learner.timing.success ? 0 : age;
  }

  /** If the server is down, the next probe may go at once. */
  hurry(): void {
    if (this.isDown) this.outage!.hurry();
  }

  /** How often the next request may have failed already, if there is a choice. It may well fail again. */
  mostFailures(now: number): number {
    const { levels, evidence, successes } = this.learner;
    const last = levels.latest.at(-1);
    if (!last || this.isHopeless) return Infinity;
    // A request keeps its place after a named wait, until it seems that the wait is for that request alone.
    if (this.heldUntil > last.startedAt) return 2;
    if (successes === 0 && this.isDown && last.number % 3 !== 0) return 2;
    if (this.isDown ? now < this.presumedAt : last.failures > 0 || !evidence.wasAccepted(last.number))
      return 0;
    return this.learner.isCalm ? Infinity : 2;
  }

  /** Whether the next request is to come from the far end of the queue. */
  get wantsControl(): boolean {
    return this.isDown
      ? this.outage!.wantsControl && !this.learner.timing.isQueueing
      : this.badRun.wantsControl;
  }

  /** While callers give up, a probe is the newest request. */
  wantsNewest(now: number): boolean {
    return this.isDown && this.callers.patience(1, now) < Infinity;
  }

  /** A request that has waited longer than this would be cancelled before its answer. */
  longestUsefulWait(now: number): number {
    return 0.97 * this.callers.patience(3, now) - 1.1 * this.learner.timing.success;
  }

  /** When the next request may start beside so many. */
  opensAt(running: number, now: number): number {
    if (this.isHopeless) return 0;
    const held = this.closedUntil(now);
    if (this.isDown) return held;
    const { ramp, restart, learner, pausedUntil } = this;
    return Math.max(
      held,
      learner.capacity.opensAt,
      ramp.opensAt(running),
      restart?.opensAt ?? 0,
      pausedUntil,
    );
  }

  /** Until when the server is left alone, because it has asked for that or is down. */
  closedUntil(now: number): number {
    if (!this.isDown || this.isHopeless) return this.heldUntil;
    // A probe only lengthens a queue, so one is enough.
    const isAwaited = this.learner.timing.isQueueing && this.pending.size > 0;
    const probeAt = isAwaited ? Infinity : this.outage!.probeAt(this.longestGap(now), this.isBusy);
    return Math.max(this.heldUntil, Math.min(probeAt, this.presumedAt));
  }

  /** To be called before it is asked anything, since an outage can end by time alone. */
  update(now: number): void {
    if (this.isDown && !this.isHopeless && now >= this.presumedAt) this.reopen(this.pendingProbe!, now);
  }

  onIdle(since: number, now: number): void {
    const { capacity } = this.learner;
    if (!this.outage)
      this.learner.onIdle(Math.max(now - Math.max(since, capacity.opensAt, this.heldUntil), 0));
  }

  onStart(sample: Sample): void {
    const { learner } = this;
    const now = sample.startedAt;
    const areGivingUp = this.callers.patience(1, now) < Infinity;
    this.update(now);
    this.pending.add(sample);
    this.badRun.onStart(sample, this.wantsControl);
    learner.onStart(sample, this.isDown ? 0 : areGivingUp ? HASTE : 1, now + this.patience.maxWait);
    if (this.isDown) return this.outage!.onProbe(this.longestGap(now), this.isBusy, now);
    this.ramp.onStart(sample);
    this.restart?.onStart();
    learner.experiment(sample, this.pending.size, !areGivingUp);
  }

  /** An exchange says nothing about the load. One that was abandoned has probably been taken all the same. */
  onIgnored(sample: Sample, isAbandoned: boolean, now: number): void {
    this.pending.remove(sample);
    if (isAbandoned) return;
    this.learner.onIgnored(sample, !this.isDown, now);
    // A dead URL is no probe.
    if (sample.failures > 1) this.hurry();
  }

  onSuccess(sample: Sample, now: number): void {
    const { outage, learner } = this;
    this.pending.remove(sample);
    learner.successes++;
    this.lastAccepted = Math.max(this.lastAccepted, sample.number);
    this.usualFailures = Math.min(this.usualFailures, sample.failures);
    learner.timing.onSuccess(now - sample.startedAt, sample.level === 1 && !outage);
    this.ramp.onSuccess(sample);
    if (this.badRun.onSuccess(sample, outage !== undefined && outage.isEndedBy(sample))) {
      learner.changedAfter = Math.max(learner.changedAfter, sample.number);
      this.reopened?.undo?.();
      this.outage = this.reopened = undefined;
      return;
    }
    if (!outage) return;
    // Nothing was learned while nothing was held back, or from failures that every request has.
    if (this.isHopeless || (learner.successes === 1 && sample.failures > 0 && !this.wasRefused))
      learner.capacity = new Capacity(now);
    else if (!outage.isEndedBy(sample)) return outage.onRoom();
    else if (!this.reopened) this.reopen(sample, now);
    this.outage = this.reopened = undefined;
  }

  /** Returns whether the key is slower for it. */
  onFailure(sample: Sample, failing: Failing, now: number): boolean {
    const { learner } = this;
    const { isRefusal, hold } = failing;
    const isPlain = !isRefusal && hold === 0;
    const isUsual = isPlain && learner.successes > 0 && sample.failures < this.usualFailures;
    if (this.badRun.onFailure(sample, !isPlain) || isUsual) {
      this.onIgnored(sample, false, now);
      return false;
    }
    const until = hold > 0 ? now + hold : 0;
    const isHeld = hold > 0 && this.heldUntil <= now;
    this.pending.remove(sample);
    this.wasRefused ||= isRefusal;
    this.heldUntil = Math.max(this.heldUntil, until);
    learner.onFailure(sample, failing, now);
    if (this.reopened?.probe === sample) {
      this.reopened.undo?.();
      this.reopened = undefined;
    }
    if (!this.isDown) {
      const finding = learner.weigh(sample, failing, now);
      // Those that are out will tell soon, and more of them would only fail too.
      if (finding !== 'nothing' && learner.timing.failure < 200)
        this.pausedUntil = now + learner.timing.failure;
      if (typeof finding === 'string') return isHeld || finding === 'retreated';
      this.outage = new Outage(finding, this.firstGap(now), this.outage?.waited ?? 0, now);
      this.outage.onFailure(sample, isRefusal, until, now);
      this.reopened = undefined;
      return true;
    }
    this.outage!.onFailure(sample, isRefusal, until, now);
    return isHeld;
  }

  /** Whether the server is still working on a request from before the outage. */
  private get isBusy(): boolean {
    const { oldest } = this.pending;
    return oldest !== undefined && oldest.number < this.outage!.first.number;
  }

  private get longestWait(): number {
    return this.learner.successes > 0 || this.wasRefused ? this.patience.maxWait : this.patience.firstWait;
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
    return (this.pendingProbe?.startedAt ?? Infinity) + 1.5 * failureTime + 20;
  }

  /** A pause refills the server's allowance and spoils the measure of its rate, so at a high rate it is short. */
  private firstGap(now: number): number {
    const { capacity, timing } = this.learner;
    const { meter, opensAt, rate } = capacity;
    const shortest = Math.min(
      Math.max(rate ? (3 * meter.meanCost) / rate.base : 40 + 20 * timing.failure, timing.failure, 10),
      100,
    );
    return Math.min(Math.max(shortest, this.lastClosedFor / 3, opensAt - now), 1000);
  }

  private longestGap(now: number): number {
    const forCallers = Math.max(this.callers.patience(1, now) / 12, 50);
    return Math.min(forCallers, Math.max(this.longestWait - this.outage!.waited, 1));
  }

  private reopen(probe: Sample, now: number): void {
    const { learner, outage } = this;
    const undo = learner.onReopen(outage!, probe);
    this.reopened = { probe, undo };
    if (!undo) return;
    this.lastClosedFor = probe.startedAt - outage!.since;
    this.restart = new Restart(learner.timing.failure, now);
  }
}
