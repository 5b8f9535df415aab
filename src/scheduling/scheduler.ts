import type { RateLimit } from '../model/client-options.js';
import type { Alarm, Clock } from './clock.js';
import { Heap } from './heap.js';
import { type Job, Lane, precedes } from './lane.js';
import { OrderedQueue } from './ordered-queue.js';
import { RateWindow } from './rate-window.js';

interface Limits {
  concurrency: number;
  concurrencyPerHost: number;
  paused: boolean;
}

interface Rates {
  readonly rateLimit?: RateLimit | undefined;
  readonly rateLimitPerHost?: RateLimit | undefined;
}

export interface Runner<J> {
  start(job: J, now: number): void;
  /** May take charge of a job that is about to start, and must then `add` it again later. It uses up no rate. */
  detain?(job: J, key: string): boolean;
}

/**
 * Decides who runs next. Each host has a lane; the lanes that could start a job stand in a heap, ordered by
 * their first jobs, so a full or resting host costs the others nothing.
 *
 * Slots are granted at once, so counts are always true. `start` is called only from `advance()`, when the
 * state is whole, and may call back into the scheduler.
 */
export class Scheduler<J extends Job> {
  readonly limits: Limits = { concurrency: Infinity, concurrencyPerHost: Infinity, paused: false };
  private readonly clock: Clock;
  private readonly runner: Runner<J>;
  private readonly rate: RateWindow | undefined;
  private readonly ratePerHost: RateLimit | undefined;
  private readonly lanes = new Map<string, Lane>();
  private readonly ready = new Heap<Lane>((a, b) => precedes(a.first!, b.first!));
  private active = 0;
  private readonly granted = new OrderedQueue<Job>(() => false);
  private alarm: Alarm | undefined;
  private advancing = false;
  private advanceDue = false;

  constructor(clock: Clock, rates: Rates, runner: Runner<J>) {
    this.clock = clock;
    this.runner = runner;
    this.rate = rates.rateLimit && new RateWindow(rates.rateLimit);
    this.ratePerHost = rates.rateLimitPerHost;
  }

  /** How many hosts anything is kept for. */
  get hosts(): number {
    return this.lanes.size;
  }

  configure(changes: Partial<Limits>): void {
    Object.assign(this.limits, changes);
    if ('concurrencyPerHost' in changes) for (const lane of this.lanes.values()) this.review(lane);
    this.fill();
  }

  add(job: J, host: string): void {
    this.enqueue(job, this.laneOf(host));
    this.fill();
  }

  /** Whether a job for this host would get a slot now, without passing any that waits. */
  hasRoom(host: string): boolean {
    this.fill();
    return this.hasSlot() && !this.ready.first && this.admits(this.lanes.get(host));
  }

  /** Gives a slot to a job that its owner starts by itself, if there is room. */
  seize(job: Job, host: string): boolean {
    if (!this.hasRoom(host)) return false;
    this.enter(job, this.laneOf(host));
    return true;
  }

  /**
   * Counts a running job's next exchange against `host`. If that host's limits or the rate forbid it now,
   * the job gives up its slot and waits like any other, and the answer is false.
   */
  move(job: J, host: string): boolean {
    this.release(job);
    const detained = this.runner.detain?.(job, host) ?? false;
    const admitted = !detained && this.admits(this.lanes.get(host));
    if (admitted) this.enter(job, this.laneOf(host));
    else if (!detained) this.enqueue(job, this.laneOf(host));
    this.fill();
    return admitted;
  }

  /**
   * Frees a running job's slot while it does nothing, or takes one again. It never waits for that, even past the
   * limits: the jobs that hold the slots might be waiting for this one.
   */
  park(job: Job, parked: boolean): void {
    const { lane } = job;
    if (!lane || job.place !== (parked ? 'running' : 'parked')) return;
    const change = parked ? 1 : -1;
    job.place = parked ? 'parked' : 'running';
    lane.parked += change;
    lane.active -= change;
    this.active -= change;
    this.review(lane);
    this.fill();
  }

  /** Starts nothing for this host before `until`. */
  hold(host: string, until: number): void {
    const lane = this.laneOf(host);
    lane.heldUntil = Math.max(lane.heldUntil, until);
    this.review(lane);
  }

  /** Takes a job out, wherever it is. Its slot stays free until the next `fill()` or `advance()`. */
  release(job: Job): void {
    const { lane, place } = job;
    if (!lane) return;
    job.lane = undefined;
    job.place = 'outside';
    if (place === 'waiting') {
      lane.remove(job);
    } else if (place === 'parked') {
      lane.parked--;
      job.onRunning(-1);
    } else {
      this.count(job, lane, -1);
      if (place === 'granted') this.withdraw(job, lane);
    }
    this.review(lane);
  }

  /** Grants the free slots. Their jobs start after the current stack has unwound. */
  fill(): void {
    this.grant();
    if (!this.advancing && this.granted.first) this.advanceSoon();
  }

  /** Runs `first`, then grants the free slots and starts their jobs. Not for a stack that the caller is on. */
  advance(first?: () => void): void {
    if (this.advancing) return first?.();
    this.advancing = true;
    first?.();
    for (this.grant(); this.granted.first; this.grant()) this.launch(this.granted.first);
    this.advancing = false;
  }

  /** Alarms use this too, so that lanes which wake together compete for a slot by priority. */
  private advanceSoon(): void {
    if (this.advanceDue) return;
    this.advanceDue = true;
    this.clock.defer(() => {
      this.advanceDue = false;
      this.advance();
    });
  }

  private grant(): void {
    for (let lane = this.ready.first; lane && this.hasSlot(); lane = this.ready.first) {
      if (this.rate && this.isAhead(this.rate.opensAt)) return this.awaitRate(this.rate.opensAt);
      const job = lane.first!;
      lane.remove(job);
      job.place = 'granted';
      this.granted.push(job);
      this.count(job, lane, 1);
      this.reserve(lane, 1);
      this.review(lane);
    }
    if (this.alarm) this.awaitRate(Infinity);
  }

  private launch(job: Job): void {
    const lane = job.lane!;
    if (this.runner.detain?.(job as J, lane.host)) return this.release(job);
    const now = this.clock.now();
    job.place = 'running';
    this.withdraw(job, lane);
    this.stamp(lane, now);
    if (lane.rate) this.review(lane);
    this.runner.start(job as J, now);
  }

  private withdraw(job: Job, lane: Lane): void {
    this.granted.remove(job);
    this.reserve(lane, -1);
  }

  private enqueue(job: Job, lane: Lane): void {
    job.lane = lane;
    job.place = 'waiting';
    lane.push(job);
    if (lane.first === job) this.review(lane);
  }

  private enter(job: Job, lane: Lane): void {
    job.lane = lane;
    job.place = 'running';
    this.count(job, lane, 1);
    this.stamp(lane, this.clock.now());
    this.review(lane);
  }

  /** Puts a lane where its state says it belongs: among the ready, asleep, aside or gone. */
  private review(lane: Lane): void {
    const hasWork = lane.first !== undefined;
    const wantsSlot = hasWork && lane.active < this.limits.concurrencyPerHost;
    const unused = !hasWork && lane.active === 0 && lane.parked === 0;
    const wakeAt = wantsSlot ? lane.opensAt : unused ? lane.forgottenAt : 0;
    const sleeps = this.isAhead(wakeAt);

    if (wantsSlot && !sleeps) this.ready.place(lane);
    else this.ready.remove(lane);
    if (unused && !sleeps) this.lanes.delete(lane.host);
    if (sleeps || lane.alarm) this.setAlarm(lane, sleeps ? wakeAt : Infinity, unused);
  }

  private setAlarm(lane: Lane, due: number, weak: boolean): void {
    if (lane.alarm?.due === due && lane.alarm.weak === weak) return;
    this.clock.clear(lane.alarm);
    const wake = (): void => {
      lane.alarm = undefined;
      this.review(lane);
      this.advanceSoon();
    };
    lane.alarm = due === Infinity ? undefined : this.clock.set(due, { wake }, weak);
  }

  private awaitRate(due: number): void {
    if (this.alarm?.due === due) return;
    this.clock.clear(this.alarm);
    const wake = (): void => {
      this.alarm = undefined;
      this.advanceSoon();
    };
    this.alarm = due === Infinity ? undefined : this.clock.set(due, { wake });
  }

  private hasSlot(): boolean {
    return this.active < this.limits.concurrency && !this.limits.paused;
  }

  private admits(lane: Lane | undefined): boolean {
    if (this.rate && this.isAhead(this.rate.opensAt)) return false;
    return !lane || (lane.active < this.limits.concurrencyPerHost && !this.isAhead(lane.opensAt));
  }

  private isAhead(time: number): boolean {
    return time > 0 && time > this.clock.now();
  }

  private count(job: Job, lane: Lane, change: 1 | -1): void {
    this.active += change;
    lane.active += change;
    job.onRunning(change);
  }

  private reserve(lane: Lane, change: number): void {
    if (this.rate) this.rate.reserved += change;
    if (lane.rate) lane.rate.reserved += change;
  }

  private stamp(lane: Lane, now: number): void {
    this.rate?.stamp(now);
    lane.rate?.stamp(now);
  }

  private laneOf(host: string): Lane {
    let lane = this.lanes.get(host);
    if (!lane) {
      lane = new Lane(host, this.ratePerHost && new RateWindow(this.ratePerHost));
      this.lanes.set(host, lane);
    }
    return lane;
  }
}
