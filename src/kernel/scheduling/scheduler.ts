import { Heap } from '../collections/heap.js';
import { OrderedQueue } from '../collections/ordered-queue.js';
import type { RateLimit } from '../types/client-options.js';
import type { Alarm, Clock } from './clock.js';
import { type Hindrance, type Job, precedes } from './job.js';
import type { Gate, Lane, LaneLimits } from './lane.js';
import { Lanes } from './lanes.js';
import { largestCostOf, RateWindow, RecentStarts, Reserved, type Start } from './rate-window.js';

export interface Limits {
  concurrency: number;
  concurrencyPerHost: number;
  rateLimit: RateLimit | undefined;
  rateLimitPerHost: RateLimit | undefined;
  paused: boolean;
}

export interface Runner<J> {
  start(job: J, now: number): void;
  /** May take charge of a job that is about to start. It is then out of the scheduler, and uses up no rate. */
  divert?(job: J, key: string): boolean;
  /** A waiting job cannot start before its `endBy`. It stays until it is released, which must not happen at once. */
  onTooLate?(job: J): void;
}

/**
 * Decides who runs next. Each key has a lane; the lanes that could start a job stand in a heap, ordered by
 * their first jobs, so a full or resting key costs the others nothing. A first job that waits for a rate is not
 * passed by cheaper ones.
 *
 * Slots are granted at once, so counts are always true. `start` is called only from `advance()`, when the
 * state is whole, and may call back into the scheduler.
 */
export class Scheduler<J extends Job> {
  readonly limits: Limits = {
    concurrency: Infinity,
    concurrencyPerHost: Infinity,
    rateLimit: undefined,
    rateLimitPerHost: undefined,
    paused: false,
  };
  readonly lanes: Lanes;
  private readonly clock: Clock;
  private readonly runner: Runner<J>;
  private readonly ready = new Heap<Lane>((a, b) =>
    a.isLate === b.isLate ? precedes(a.first!, b.first!) : b.isLate,
  );
  private readonly granted = new OrderedQueue<Job>(() => false);
  private readonly returning = new Map<Job, () => void>();
  private rate: RateWindow | undefined;
  private active = 0;
  private readonly recent = new RecentStarts();
  private readonly reserved = new Reserved();
  private alarm: Alarm | undefined;
  private advancing = false;
  private advanceDue = false;
  private fillDue = false;

  constructor(clock: Clock, runner: Runner<J>, gateOf: (key: string) => Gate | undefined = () => undefined) {
    this.clock = clock;
    this.runner = runner;
    this.lanes = new Lanes(clock, gateOf);
  }

  /** Whether a slot is free that no waiting job can take. */
  get hasSpareSlot(): boolean {
    return this.hasSlot() && !this.ready.first;
  }

  /** Whether any start may be counted in a rate. */
  get hasRates(): boolean {
    return this.rate !== undefined || this.lanes.hasRates;
  }

  configure(changes: Partial<Limits>): void {
    const { rateLimit, concurrencyPerHost, rateLimitPerHost } = Object.assign(this.limits, changes);
    this.rate = RateWindow.change(this.rate, rateLimit);
    this.lanes.defaults = { concurrency: concurrencyPerHost, rate: rateLimitPerHost };
    this.reconfigure(
      'concurrencyPerHost' in changes || 'rateLimitPerHost' in changes ? this.lanes.all() : [],
    );
  }

  /** Gives a key limits of its own, or takes them away. */
  configureKey(key: string, limits: Partial<LaneLimits> | undefined): void {
    const lane = this.lanes.open(key);
    this.lanes.override(key, limits);
    const isNew = !lane.rate || lane.rate.isBlank;
    lane.configure(this.lanes.limitsOf(key));
    if (isNew) this.recent.replay(lane.rate, key, this.clock.now());
    this.reconfigure([lane]);
  }

  /** The most that one start under this key may cost. */
  largestCost(key: string): number {
    return Math.min(largestCostOf(this.rate?.limit), largestCostOf(this.lanes.limitsOf(key).rate));
  }

  add(job: J, key: string): void {
    this.enqueue(job, this.lanes.open(key));
    this.fill();
  }

  /** Whether a job would get a slot now, without passing any that waits. */
  hasRoom(key: string, cost: number, href = '', method?: string): boolean {
    this.fill();
    return this.hasSlot() && !this.ready.first && this.admits(this.lanes.peek(key), { cost, href, method });
  }

  /** Gives a slot to a job that its owner starts by itself, if there is room. */
  seize(job: Job, key: string): boolean {
    if (!this.hasRoom(key, job.cost, job.href, job.method)) return false;
    this.enter(job, this.lanes.open(key));
    return true;
  }

  /** Passes a running job's slot to another job. */
  handOver(from: Job, to: Job): void {
    to.lane = from.lane;
    to.place = from.place;
    to.ticket = from.ticket;
    from.lane = undefined;
    from.place = 'outside';
    from.ticket = undefined;
  }

  /**
   * Counts a running job's next exchange against `key`. If that key's limits or the rate forbid it now,
   * the job gives up its slot and waits like any other, and the answer is false, unless it `isForced`.
   */
  move(job: J, key: string, isForced = false): boolean {
    this.release(job);
    const lane = this.runner.divert?.(job, key) ? undefined : this.lanes.open(key);
    const admitted = lane !== undefined && (isForced || this.admits(lane, job));
    if (admitted) this.enter(job, lane);
    else if (lane) this.enqueue(job, lane);
    this.fill();
    return admitted;
  }

  /**
   * Frees a running job's slot while it does nothing, or takes one again. It never waits for that, even past the
   * limits: the jobs that hold the slots might be waiting for this one.
   */
  park(job: Job, parked: boolean): void {
    if (job.place !== (parked ? 'running' : 'parked')) return;
    this.setParked(job, parked);
    this.fill();
  }

  /** Gives a parked job a slot again when one is free, ahead of the jobs that have not started. */
  unparkInTurn(job: Job, then: () => void): void {
    this.returning.set(job, then);
    this.fill();
  }

  /** Lets `change` set a job's priority, by which it moves if it is waiting. */
  reorder(job: Job, change: () => void): void {
    const lane = job.place === 'waiting' ? job.lane : undefined;
    lane?.remove(job);
    change();
    if (!lane) return;
    lane.add(job);
    this.review(lane);
    this.fill();
  }

  /** Starts nothing under this key before `until`. `why` may end later, if the hold is likely to be renewed. */
  hold(key: string, until: number, why: Hindrance = ['quota', until]): void {
    const lane = this.lanes.open(key);
    if (until > lane.heldUntil) lane.heldBy = why;
    lane.heldUntil = Math.max(lane.heldUntil, until);
    this.review(lane);
    this.fill();
  }

  /** Why a job that waits in a lane does so: of several reasons, the one that is known to last longest. */
  explain(job: Job, lane: Lane): Hindrance {
    if (this.limits.paused) return ['paused', Infinity];
    const now = this.clock.now();
    const byRate = this.rate?.opensAt((this.ready.first?.first ?? job).cost, this.reserved) ?? 0;
    const all = [...lane.hindrances(job, now), ['rate', byRate] as const].filter(([, until]) => until > now);
    const timed = all.filter(([, until]) => until < Infinity).sort(([, a], [, b]) => b - a);
    const isFull = lane.isFull || !this.hasSlot();
    // A gap between starts is no news while there is no slot anyway.
    return (
      timed.find(([reason]) => !isFull || reason !== 'pace') ??
      (isFull ? undefined : all[0]) ?? ['concurrency', Infinity]
    );
  }

  /** Changes what a start has taken from the rates that still count it. Without `cost`, it has not happened after all. */
  recharge({ key, at, cost: old }: Start, cost: number | undefined): void {
    const lane = this.lanes.find(key);
    for (const rate of [this.rate, lane?.rate]) rate?.recharge(at, old, cost);
    if (lane) this.review(lane);
    this.fill();
  }

  /** A lane's gate has changed its mind. */
  reconsider(lane: Lane): void {
    this.review(lane);
    // Not at once: most jobs are about to give up their slots, and a refused one is on its way back to its place.
    if (!this.ready.first || this.fillDue) return;
    this.fillDue = true;
    this.clock.nextTurn(() => ((this.fillDue = false), this.advance()));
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
      this.returning.delete(job);
      lane.gate?.onEnd(job, true, this.clock.now());
      job.onRunning(-1);
    } else {
      this.count(job, lane, -1);
      if (place === 'granted') this.withdraw(job, lane);
      lane.gate?.onEnd(job, place !== 'granted', this.clock.now());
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
    try {
      first?.();
      for (this.grant(); this.granted.first; this.grant()) this.launch(this.granted.first);
    } catch (error) {
      this.advanceSoon();
      throw error;
    } finally {
      this.advancing = false;
    }
  }

  /** Runs `advance()` once the stack has unwound. Lanes that wake together thus compete for a slot by priority. */
  advanceSoon(): void {
    if (this.advanceDue) return;
    this.advanceDue = true;
    this.clock.defer(() => {
      this.advanceDue = false;
      this.advance();
    });
  }

  private reconfigure(lanes: Iterable<Lane>): void {
    for (const lane of lanes) {
      lane.configure(this.lanes.limitsOf(lane.key));
      this.review(lane);
    }
    this.fill();
  }

  private setParked(job: Job, parked: boolean): void {
    const lane = job.lane!;
    const change = parked ? 1 : -1;
    job.place = parked ? 'parked' : 'running';
    lane.parked += change;
    lane.active -= change;
    this.active -= change;
    this.review(lane);
  }

  private grantToReturning(): void {
    for (const [job, then] of this.returning) {
      if (this.active >= this.limits.concurrency) return;
      if (job.lane!.active >= job.lane!.concurrency) continue;
      this.returning.delete(job);
      this.setParked(job, false);
      then();
    }
  }

  private grant(): void {
    if (this.returning.size > 0) this.grantToReturning();
    for (let lane = this.ready.first; lane && this.hasSlot(); lane = this.ready.first) {
      const opensAt = this.rate?.opensAt(lane.first!.cost, this.reserved) ?? 0;
      if (this.isAhead(opensAt)) {
        if (this.missesRate(lane.first!)) this.runner.onTooLate?.(lane.first as J);
        return this.awaitRate(opensAt);
      }
      if (lane.isOutdated) {
        this.review(lane);
        continue;
      }
      const job = lane.gate?.pick(lane.first!, this.clock.now()) ?? lane.first!;
      lane.remove(job);
      job.place = 'granted';
      this.granted.push(job);
      this.count(job, lane, 1);
      this.reserve(job, lane, 1);
      lane.gate?.onStart(job, lane.active, this.clock.now());
      this.review(lane);
    }
    if (this.alarm) this.awaitRate(Infinity);
  }

  private launch(job: Job): void {
    const lane = job.lane!;
    if (this.runner.divert?.(job as J, lane.key)) return this.release(job);
    const now = this.clock.now();
    job.place = 'running';
    this.withdraw(job, lane);
    this.stamp(job, lane, now);
    if (lane.rate) this.review(lane);
    this.runner.start(job as J, now);
  }

  private withdraw(job: Job, lane: Lane): void {
    this.granted.remove(job);
    this.reserve(job, lane, -1);
  }

  private enqueue(job: Job, lane: Lane): void {
    job.lane = lane;
    job.place = 'waiting';
    if (lane.add(job)) this.review(lane);
    if (lane.durations && (lane.missesDeadline(job) || this.missesRate(job)))
      this.runner.onTooLate?.(job as J);
  }

  private missesRate({ cost, endBy = Infinity }: Job): boolean {
    const opensAt = this.rate?.opensAt(cost, this.reserved) ?? 0;
    return opensAt > endBy && opensAt < Infinity;
  }

  private enter(job: Job, lane: Lane): void {
    job.lane = lane;
    job.place = 'running';
    this.count(job, lane, 1);
    this.stamp(job, lane, this.clock.now());
    lane.gate?.onStart(job, lane.active, this.clock.now());
    this.review(lane);
  }

  /** Puts a lane where its state says it belongs: among the ready, asleep, aside or gone. */
  private review(lane: Lane): void {
    lane.choose();
    const { first, isUnused } = lane;
    const wantsSlot = first !== undefined && lane.active < lane.concurrency;
    const wakeAt = wantsSlot ? lane.opensAt(first) : isUnused ? lane.forgottenAt : 0;
    const sleeps = this.isAhead(wakeAt);

    if (lane.durations && (sleeps || !wantsSlot))
      for (const job of lane.tooLate()) this.runner.onTooLate?.(job as J);
    if (wantsSlot && !sleeps) this.ready.place(lane);
    else this.ready.remove(lane);
    if (isUnused && !sleeps) this.lanes.delete(lane);
    if (sleeps || lane.alarm) this.setAlarm(lane, sleeps ? wakeAt : Infinity, isUnused);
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

  private admits(lane: Lane, { cost, href, method }: Pick<Job, 'cost' | 'href' | 'method'>): boolean {
    if (this.rate && this.isAhead(this.rate.opensAt(cost, this.reserved))) return false;
    // Nor may it take what a costlier job in the lane is waiting for.
    const dearest = Math.max(cost, lane.first?.cost ?? 0);
    return lane.active < lane.concurrency && !this.isAhead(lane.opensAt({ cost: dearest, href, method }));
  }

  private isAhead(time: number): boolean {
    return time > 0 && time > this.clock.now();
  }

  private count(job: Job, lane: Lane, change: 1 | -1): void {
    this.active += change;
    lane.active += change;
    job.onRunning(change);
  }

  private reserve(job: Job, lane: Lane, change: 1 | -1): void {
    lane.reserved.change(job.cost, change);
    this.reserved.change(job.cost, change);
  }

  private stamp(job: Job, lane: Lane, now: number): void {
    this.recent.add(lane.key, job.cost, now);
    this.rate?.stamp(job.cost, now);
    lane.rate?.stamp(job.cost, now);
  }
}
