import { BadRun } from './bad-run.js';
import type { Callers } from './callers.js';
import { Capacity } from './capacity.js';
import { Evidence } from './evidence.js';
import { Noise } from './noise.js';
import { Outage } from './outage.js';
import type { Patience } from './pacer.js';
import { Ramp, Restart } from './ramp.js';
import type { Sample } from './sample.js';
import { Timing } from './timing.js';

/** How many of the latest exchanges tell at what levels the server accepts requests. */
const REMEMBERED = 64;

/**
 * Decides from a server's reactions how hard to load it. Failures that `Evidence` finds telling make a limit that had
 * grown go back, and otherwise begin an `Outage`. When that ends, `Capacity` decides whether it showed a limit.
 */
export class Load {
  readonly evidence = new Evidence();
  /** Until when the server has asked to be left alone. */
  heldUntil = 0;
  successes = 0;
  /** The fewest failures that any request had before it succeeded. Some servers fail every first try. */
  usualFailures = Infinity;
  private readonly patience: Patience;
  private readonly callers: Callers;
  private readonly timing = new Timing();
  private readonly noise = new Noise();
  private readonly badRun = new BadRun();
  private capacity: Capacity;
  private readonly ramp = new Ramp();
  private restart: Restart | undefined = undefined;
  /** Set from the first sign of an outage until a success has confirmed its end. */
  private outage: Outage | undefined = undefined;
  /** Set while an outage is taken to be over because a probe has not failed. */
  private reopened: { probe: Sample; undo(): void } | undefined = undefined;
  private readonly latest: Sample[] = [];
  /** The exchanges that have not ended, oldest first. */
  private readonly pending = new Set<Sample>();
  /** Exchanges up to this one started before the limits last changed, and say nothing about them. */
  private changedAfter = 0;
  private lastClosedFor = 0;
  private pausedUntil = 0;
  private wasRefused = false;

  constructor(patience: Patience, callers: Callers, now: number) {
    this.patience = patience;
    this.callers = callers;
    this.capacity = new Capacity(now);
  }

  /** In cost for each millisecond. */
  get rate(): number {
    return this.capacity.rate?.value ?? Infinity;
  }

  get concurrency(): number {
    return this.isHopeless ? Infinity : this.capacity.concurrency;
  }

  /** The same with what holds only for the moment. */
  get concurrencyNow(): number {
    if (this.isHopeless) return Infinity;
    return this.isDown ? 1 : Math.min(this.capacity.concurrency, this.ramp.concurrency);
  }

  get hasLimit(): boolean {
    return (this.capacity.rate ?? this.capacity.cap) !== undefined;
  }

  get isDown(): boolean {
    return this.outage !== undefined && !this.reopened;
  }

  /** Whether it has been waited for long enough. Nothing is then held back or resent, until it succeeds. */
  get isHopeless(): boolean {
    return this.outage !== undefined && this.outage.waited >= this.longestWait;
  }

  /** How often the next request may have failed already, if there is a choice. It may well fail again. */
  mostFailures(now: number): number {
    const last = this.latest.at(-1);
    if (!last || this.isHopeless) return Infinity;
    // A request keeps its place after a named wait, until it seems that the wait is for that request alone.
    if (this.heldUntil > last.startedAt) return 2;
    if (this.successes === 0 && this.isDown && last.number % 3 !== 0) return 2;
    if (this.isDown ? now < this.presumedAt : last.failures > 0 || !this.evidence.wasAccepted(last.number))
      return 0;
    return this.capacity.isTesting && this.noise.proven < 0.03 ? 2 : Infinity;
  }

  /** Whether the next request is to come from the far end of the queue. */
  get wantsControl(): boolean {
    return this.isDown ? this.outage!.wantsControl : this.badRun.wantsControl;
  }

  /** A request that has waited longer than this would be cancelled before its answer. A probe is always the newest. */
  longestUsefulWait(now: number): number {
    const patience = this.callers.patience(this.isDown ? 1 : 3, now);
    return this.isDown && patience < Infinity ? 0 : 0.9 * patience - 1.2 * this.timing.success;
  }

  /** When the next request may start beside so many. */
  opensAt(running: number, now: number): number {
    if (this.isHopeless) return 0;
    const held = this.closedUntil(now);
    return this.isDown
      ? held
      : Math.max(
          held,
          this.capacity.opensAt,
          this.ramp.opensAt(running),
          this.restart?.opensAt ?? 0,
          this.pausedUntil,
        );
  }

  /** Until when the server is left alone, because it has asked for that or is down. */
  closedUntil(now: number): number {
    if (!this.isDown || this.isHopeless) return this.heldUntil;
    // A probe only lengthens a queue, so one is enough.
    const probeAt =
      this.timing.isQueueing && this.pending.size > 0 ? Infinity : this.outage!.probeAt(this.longestGap(now));
    return Math.max(this.heldUntil, Math.min(probeAt, this.presumedAt));
  }

  /** To be called before it is asked anything, since an outage can end by time alone. */
  update(now: number): void {
    if (this.isDown && !this.isHopeless && now >= this.presumedAt) this.reopen(this.pendingProbe!, now);
  }

  onIdle(since: number, now: number): void {
    if (!this.outage)
      this.capacity.skip(Math.max(now - Math.max(since, this.capacity.opensAt, this.heldUntil), 0));
  }

  onStart(sample: Sample): void {
    const { capacity, timing, noise } = this;
    const now = sample.startedAt;
    this.update(now);
    this.pending.add(sample);
    this.badRun.onStart(sample, this.wantsControl);
    this.evidence.onStart(sample);
    if (this.latest.push(sample) > REMEMBERED) this.latest.shift();
    capacity.onStart(sample, timing.failure, !noise.isOnTrial && !this.isDown, now + this.patience.maxWait);
    if (this.isDown) return this.outage!.onProbe(this.longestGap(now), now);
    this.ramp.onStart(sample);
    this.restart?.onStart();
    if (!capacity.isTesting) noise.count(1);
    if (this.successes > 0)
      noise.onStart(
        sample,
        capacity,
        this.pending.size * Math.min(timing.failure / timing.success || 0, 1),
        timing.success,
      );
  }

  /** An exchange says nothing about the load. One that was abandoned has probably been taken all the same. */
  onIgnored(sample: Sample, isAbandoned: boolean, now: number): void {
    this.pending.delete(sample);
    if (isAbandoned) return;
    this.capacity.refund(sample, !this.isDown);
    this.evidence.note(sample, 'ignored');
    this.uncount(sample, now);
    if (!this.capacity.isTesting) this.noise.count(-1);
  }

  onSuccess(sample: Sample, now: number): void {
    const { outage } = this;
    this.pending.delete(sample);
    this.successes++;
    this.usualFailures = Math.min(this.usualFailures, sample.failures);
    this.timing.onSuccess(now - sample.startedAt, sample.level);
    this.ramp.onSuccess(sample);
    if (this.badRun.onSuccess(sample, outage !== undefined && outage.isEndedBy(sample))) {
      this.changedAfter = Math.max(this.changedAfter, sample.number);
      if (outage) this.noise.discount(outage.run);
      this.reopened?.undo();
      this.outage = this.reopened = undefined;
      return;
    }
    if (!outage) return;
    // Nothing was learned while nothing was held back, or from failures that every request has.
    if (this.isHopeless || (this.successes === 1 && sample.failures > 0 && !this.wasRefused))
      this.capacity = new Capacity(now);
    else if (!outage.isEndedBy(sample)) return outage.onRoom();
    else if (!this.reopened) this.reopen(sample, now);
    this.outage = this.reopened = undefined;
  }

  /** `hold` is the wait that the server has asked for. Returns whether the key is slower for it. */
  onFailure(sample: Sample, reaction: 'refused' | 'failed', hold: number, now: number): boolean {
    const { evidence, capacity, noise } = this;
    const isRefusal = reaction === 'refused';
    const isPlain = !isRefusal && hold === 0;
    const isUsual = isPlain && this.successes > 0 && sample.failures < this.usualFailures;
    if (this.badRun.onFailure(sample, !isPlain) || isUsual) {
      this.onIgnored(sample, false, now);
      return false;
    }
    const until = hold > 0 ? now + hold : 0;
    const isHeld = hold > 0 && this.heldUntil <= now;
    this.pending.delete(sample);
    this.wasRefused ||= isRefusal;
    noise.isLimitLikely ||= isRefusal;
    this.heldUntil = Math.max(this.heldUntil, until);
    this.timing.onFailure(now - sample.startedAt);
    capacity.refund(sample, false);
    evidence.note(sample, reaction);
    this.uncount(sample, now);
    if (this.reopened?.probe === sample) {
      this.reopened.undo();
      this.reopened = undefined;
    }
    if (this.isDown) this.outage!.onFailure(sample, isRefusal, until, now);
    if (this.isDown || sample.number <= this.changedAfter) return isHeld;

    const run = evidence.runAround(sample.number, this.changedAfter);
    const first = this.latest.find(({ number }) => number === run.first) ?? sample;
    const isAfterOutage = now - (this.restart?.since ?? -Infinity) < 2000;
    const telling =
      this.timing.isQueueing && noise.proven === 0
        ? 2
        : noise.tellingRun(isRefusal, run.length - 1, isAfterOutage);
    const isTelling = run.length >= telling || (isRefusal && hold > 0 && noise.proven === 0);
    // It is nearly telling. Those that are out will tell soon, and more of them would only fail too.
    if (run.length >= Math.max(telling - 2, 2) && this.timing.failure < 200)
      this.pausedUntil = now + this.timing.failure;
    const { isTesting } = capacity;
    if (isTesting && hold === 0 && !this.timing.isQueueing) {
      if (!isTelling && !evidence.isAbove(noise.proven, sample.number, this.changedAfter)) return false;
      const unheard = this.latest.filter((each) => each.startedAt > now - this.timing.failure).length;
      capacity.retreat(this.capAt(first, 0), 1 + Math.min(unheard, 8), noise.proven, now);
      this.changedAfter = this.latest.at(-1)!.number;
      return true;
    }
    if (!isTesting)
      noise.onFailure(sample, isTelling ? undefined : this.capAt(sample, noise.isOnTrial ? 0.25 : 0));
    if (!isTelling) return isHeld;
    const waited = this.outage?.waited ?? 0;
    this.outage = new Outage(first, isTesting ? 0 : run.length, this.firstGap(now), waited, now);
    this.outage.onFailure(sample, isRefusal, until, now);
    this.reopened = undefined;
    return true;
  }

  private get longestWait(): number {
    return this.successes > 0 || this.wasRefused ? this.patience.maxWait : this.patience.firstWait;
  }

  /** The oldest exchange that started after the last failure, and has not ended. */
  private get pendingProbe(): Sample | undefined {
    for (const sample of this.pending) if (this.outage!.isEndedBy(sample)) return sample;
    return undefined;
  }

  /** A probe that is out for much longer than failures take has been accepted, though its answer may be slow. */
  private get presumedAt(): number {
    return (this.pendingProbe?.startedAt ?? Infinity) + 1.5 * this.timing.failure + 20;
  }

  /** A pause refills the server's allowance and spoils the measure of its rate, so at a high rate it is short. */
  private firstGap(now: number): number {
    const { meanCost, opensAt, rate } = this.capacity;
    const shortest = Math.min(Math.max((3 * meanCost) / (rate?.base ?? 0), this.timing.failure, 10), 100);
    return Math.min(Math.max(shortest, this.lastClosedFor / 3, opensAt - now), 1000);
  }

  private longestGap(now: number): number {
    const forCallers = Math.max(this.callers.patience(1, now) / 12, 50);
    return Math.min(forCallers, Math.max(this.longestWait - this.outage!.waited, 1));
  }

  /** An exchange that fails at once keeps nothing busy, so it is taken out of the levels of those that began beside it. */
  private uncount(failed: Sample, now: number): void {
    if (now - failed.startedAt > 0.7 * (this.timing.success || Infinity)) return;
    for (const sample of this.latest) if (sample.number > failed.number) sample.level--;
  }

  /** How many requests the server was busy with when it failed this one, unless it has often taken more than that and `slack`. */
  private capAt(failed: Sample, slack: number): number | undefined {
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

  private reopen(probe: Sample, now: number): void {
    const { capacity, timing, noise } = this;
    const { since, isRefusing, failures, first, lowestLevel, lastFailed, hasHadRoom, run } = this.outage!;
    const closedFor = Math.max(probe.startedAt - since, 1);
    this.reopened = { probe, undo: capacity.save() };
    this.changedAfter = Math.max(probe.number, lastFailed);
    // If it ended at once, it may have been bad luck. Its failures then count as noise, and a trial will tell.
    const mayBeChance =
      (noise.proven > 0 ? failures <= 5 : lowestLevel === Infinity && failures <= 3) &&
      this.heldUntil < since;
    if (mayBeChance && (noise.isOnTrial || noise.proven > 0 || (!this.hasLimit && run + failures <= 2)))
      return;
    if (!mayBeChance) noise.endTrial();
    this.lastClosedFor = closedFor;
    // A server that limits requests at once fails them only while it is full, and has room when one has finished.
    const busy =
      hasHadRoom && closedFor < Math.max(2 * timing.success, 2000) ? this.capAt(first, 0.25) : undefined;
    const isPlausible = !mayBeChance || isRefusing || this.restart !== undefined;
    const isCapped =
      isPlausible && busy !== undefined && lowestLevel > 0.7 * busy + 0.5 && probe.level <= 1.25 * busy + 1;
    const cap = timing.isQueueing ? Math.max(Math.floor(0.6 * first.level), 1) : isCapped ? busy : undefined;
    capacity.reopen({ since, until: since + closedFor, isRefusing, failures, cap }, noise.proven);
    noise.isLimitLikely ||= this.hasLimit;
    if (!mayBeChance) noise.discount(run);
    this.restart = new Restart(timing.failure, now);
  }
}
