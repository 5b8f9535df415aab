import { codeOf, Failure } from '../errors.js';
import type { RequestHandle } from '../handle.js';
import type { Alarm, Sleeper } from '../scheduling/clock.js';
import { type Job, PlainJob } from '../scheduling/job.js';
import type { Waiting } from '../types/outcome.js';
import type { Call } from './call.js';
import { limitKeyOf, type Outgoing } from './link.js';

/** What waits in the scheduler: a request for its first slot, or one of its calls for a later one. */
export interface RequestJob extends Job {
  readonly handle: RequestHandle;
  /** The exchange that it is for, once the request is in the chain. */
  readonly exchange?: Outgoing;
}

/** A call's place in the scheduler, and its `timeout`, which runs only while it has a slot. */
export class Slot extends PlainJob implements RequestJob, Sleeper {
  exchange!: Outgoing;
  /** When `timeout` runs out, while that is running. */
  deadline = Infinity;
  /** When it last got a slot, which is no earlier than the rates have counted it. */
  takenAt = 0;
  /** When its latest exchange began. */
  begunAt = 0;
  /** Whether that one has reached the transport. */
  hasSent = false;
  private readonly call: Call;
  /** What is left of `timeout`. Undefined between attempts. */
  private timeLeft: number | undefined = undefined;
  private wasParked = false;
  private alarm: Alarm | undefined = undefined;
  private waiter: { since: number; resolve(): void; reject(reason: Error): void } | undefined = undefined;

  constructor(call: Call) {
    super(0, call.handle.order);
    this.call = call;
  }

  get queuedAt(): number {
    return this.call.handle.queuedAt;
  }

  get endBy(): number {
    return this.call.sender.endBy;
  }

  get handle(): RequestHandle {
    return this.call.handle;
  }

  /** Gets a slot for an exchange, under its key. Returns a promise only if it must wait. */
  take(request: Outgoing): Promise<void> | undefined {
    const { handle, sender, kernel, stopped } = this.call;
    const { clock, scheduler } = kernel;
    if (stopped) throw stopped;
    const now = clock.now();
    this.hasSent = false;
    this.exchange = request;
    this.href = request.href;
    this.method = request.method;
    this.priority = sender.priorityOf(request);
    // A cost is in one API's units, which mean nothing at another origin.
    this.cost = request.trusted ? request.settings.cost : 1;
    if (sender === handle && handle.place === 'running') {
      scheduler.handOver(handle, this);
      this.begin((this.takenAt = now), now - handle.queuedAt);
      return undefined;
    }
    this.pauseTimeout(now);
    // It has taken its slot back past the limits, which a new exchange must not do.
    if (this.wasParked) scheduler.release(this);
    this.wasParked = false;
    const isForced = request.isUrgent && !kernel.obstacleTo(handle, request);
    if (!this.lane && !isForced) scheduler.add(this, limitKeyOf(request));
    else if (scheduler.move(this, limitKeyOf(request), isForced)) {
      this.begin((this.takenAt = clock.now()), 0);
      return undefined;
    }
    kernel.reporter.logWait(handle);
    return new Promise((resolve, reject) => (this.waiter = { since: now, resolve, reject }));
  }

  reorder(): void {
    const { sender, kernel } = this.call;
    if (this.lane) kernel.scheduler.reorder(this, () => (this.priority = sender.priorityOf(this.exchange)));
    else if (this.waiter) this.priority = sender.priorityOf(this.exchange);
  }

  /** The scheduler has granted the slot that it waited for. */
  start(now: number): void {
    const waiter = this.waiter!;
    this.waiter = undefined;
    this.begin((this.takenAt = now), now - waiter.since);
    waiter.resolve();
  }

  /** Ends the attempt. The next `take` waits its turn, and has a new `timeout`. */
  leave(): void {
    const { handle, sender, kernel } = this.call;
    const { clock, scheduler } = kernel;
    clock.clear(this.alarm);
    this.alarm = this.timeLeft = undefined;
    if (!this.lane) return;
    scheduler.release(this);
    // At a request's end, its listeners run before the slot is given away.
    if (sender !== handle || !handle.outcome) scheduler.advanceSoon();
  }

  stop(reason: Error): void {
    const { waiter, call } = this;
    if (this.place === 'running' && this.lane!.durations) this.noteDuration(reason);
    this.leave();
    if (!waiter) return;
    this.waiter = undefined;
    call.kernel.intake.forget(this);
    call.stats.queueTime += call.kernel.clock.now() - waiter.since;
    waiter.reject(reason);
  }

  /** Gives up the slot, if it has one, and stops `timeout` until the next `take` or `follow`. */
  giveUp(): void {
    const { handle, kernel } = this.call;
    const { clock, scheduler } = kernel;
    this.pauseTimeout(clock.now());
    if (!this.lane && !handle.lane) return;
    scheduler.release(this.lane ? this : handle);
    scheduler.advanceSoon();
  }

  /** Runs `timeout` for an exchange that is sent in another's slot, after a wait of so long. */
  follow(request: Outgoing, waited: number): void {
    const now = this.call.kernel.clock.now();
    this.exchange = request;
    this.pauseTimeout(now);
    this.begin(now, waited);
  }

  /** Frees the slot while nobody reads the body, or takes it back. A parked request does not hold the process. */
  park(parked: boolean): void {
    if (this.place !== (parked ? 'running' : 'parked')) return;
    const { kernel, handle, sender } = this.call;
    const { clock, scheduler } = kernel;
    this.wasParked = true;
    scheduler.park(this, parked);
    if (this.endBy < Infinity && sender === handle) kernel.watchDeadline(handle, !parked);
    clock.clear(this.alarm);
    this.alarm &&= clock.set(this.deadline, this, parked);
  }

  /** Takes back a parked slot once the limits allow. Returns a promise only if it is parked. */
  reclaim(): Promise<void> | undefined {
    if (this.place !== 'parked') return undefined;
    const { call } = this;
    return call.wait(new Promise((resolve) => call.kernel.scheduler.unparkInTurn(this, resolve)));
  }

  /** Waits as if in the queue: without a slot, and outside `timeout`. */
  async waitOutside(wait: Promise<unknown>, keepsSlot = false, reason?: Waiting['reason']): Promise<void> {
    const { clock } = this.call.kernel;
    if (this.timeLeft === undefined) {
      await this.call.wait(wait, reason);
      return;
    }
    const since = clock.now();
    this.pauseTimeout(since);
    if (!keepsSlot) this.park(true);
    await this.call.wait(wait, reason);
    this.park(false);
    this.begin(clock.now(), clock.now() - since);
  }

  /** Runs `timeout` for a response that needed no exchange, unless it is running already. */
  startTimeout(request: Outgoing): void {
    const { clock } = this.call.kernel;
    const left = this.timeLeft ?? request.settings.timeout;
    if (this.alarm || left === Infinity) return;
    this.exchange = request;
    this.alarm = clock.set((this.deadline = clock.now() + left), this);
  }

  wake(): void {
    const failure = new Failure(
      'TIMEOUT',
      `not finished within ${this.exchange.settings.timeout} ms (timeout)`,
    );
    this.alarm = undefined;
    // An exchange that has been sent corrects this as it stops.
    failure.unsent = true;
    this.call.interrupt(failure);
  }

  override onRunning(change: 1 | -1): void {
    this.call.sender.onRunning(change);
  }

  private begin(now: number, waited: number): void {
    const { call } = this;
    const { stats } = call;
    this.begunAt = now;
    stats.queueTime += waited;
    if (this.timeLeft === undefined && stats.attempts++ === 0) call.startClock(now);
    this.deadline = now + (this.timeLeft ??= this.exchange.settings.timeout);
    if (this.deadline < Infinity) this.alarm = call.kernel.clock.set(this.deadline, this);
  }

  private noteDuration(reason: Error): void {
    const { handle, kernel, response } = this.call;
    const time = kernel.clock.now() - this.begunAt;
    const code = codeOf(reason);
    this.lane!.durations!.add(time, code !== 'TOTAL_TIMEOUT' && response !== undefined);
    const isOverdue = code === 'TOTAL_TIMEOUT' && time >= handle.settings.totalTimeout / 2;
    this.overdue = isOverdue ? (response ? 'body' : 'head') : undefined;
  }

  private pauseTimeout(now: number): void {
    if (!this.alarm) return;
    this.call.kernel.clock.clear(this.alarm);
    this.alarm = undefined;
    this.timeLeft = this.deadline - now;
  }
}

const SERVER_FAULTS = new Set<unknown>([
  'TIMEOUT',
  'CONNECT_TIMEOUT',
  'STALL_TIMEOUT',
  'DNS_FAILED',
  'CONNECT_FAILED',
  'TLS_FAILED',
  'CONNECTION_LOST',
  'NETWORK_FAILED',
  'INVALID_RESPONSE',
]);

/** Whether an exchange in this slot has failed because of its server or the way there, and not because of its caller. */
export function isServerFault(error: unknown, slot: Slot): boolean {
  return slot.overdue !== undefined || SERVER_FAULTS.has(codeOf(error));
}
