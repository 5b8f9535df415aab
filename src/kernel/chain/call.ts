import type { BodyTarget } from '../body/writer.js';
import type { Breaker } from '../../features/breaker/breaker.js';
import type { RequestHandle } from '../handle.js';
import type { Intake } from '../intake.js';
import type { Reporter } from '../reporter.js';
import type { Tokens } from '../../features/tokens/token-source.js';
import type { UnreadBodies } from '../../features/unread/index.js';
import { Failure } from '../errors.js';
import type { ReceivedResponse } from '../messages/response.js';
import { originOf } from '../messages/url.js';
import type { Clock } from '../scheduling/clock.js';
import type { Scheduler } from '../scheduling/scheduler.js';
import type { CopyTurns } from '../../features/sharing/copies.js';
import type { Flights } from '../../features/sharing/flights.js';
import type { Writes } from '../../features/sharing/writes.js';
import { addStats, emptyStats, type Stats } from '../types/stats.js';
import type { Outgoing } from './link.js';
import { type RequestJob, Slot } from './slot.js';

/** What all of a client's requests share. */
export interface Services {
  readonly clock: Clock;
  readonly scheduler: Scheduler<RequestJob>;
  readonly reporter: Reporter;
  readonly tokens: Tokens;
  readonly intake: Intake;
  readonly breaker: Breaker | undefined;
  readonly flights: Flights;
  readonly writes: Writes;
  readonly copies: CopyTurns;
  /** Aborted when `close()` is called. */
  readonly closing: AbortSignal;
  readonly unread: UnreadBodies;
  /** Sets the alarm for a request's `totalTimeout`. */
  watchDeadline(handle: RequestHandle, holdsProcess: boolean): void;
  /** Fails jobs that are waiting, before any of them can start. Their events come later. */
  refuse(jobs: RequestJob[], failure: Failure): void;
}

/** Work that is done for a call, and that must stop when the call does. */
export interface Task {
  stop(reason: Error): void;
  /** The request's priority has changed. */
  reorder?(): void;
  /** The call's own copy of the last response to an exchange that it shares and still waits for. */
  sharedResponse?(): ReceivedResponse | undefined;
}

const NO_TASKS: readonly Task[] = [];

/** The reason for stopping a call that has not failed. */
export const FINISHED = new Failure('CANCELLED', 'the request has ended');

/**
 * A request on its way through the chain: how it is cancelled, its slot and its stats. A link that must stop one
 * send and go on, as a retry does, gives that send a fork. Stopping a call stops its forks.
 */
export class Call implements Task {
  readonly services: Services;
  readonly handle: RequestHandle;
  /** Where the body goes, if not to memory. */
  readonly target: BodyTarget | undefined;
  readonly slot: Slot;
  stats: Stats;
  /** Why it has stopped. Everything that it waits for rejects with this. */
  stopped: Error | undefined = undefined;
  /** The latest exchange's, once its head has arrived. */
  response: ReceivedResponse | undefined = undefined;
  /** Whether any exchange has had a response. */
  answered = false;
  /** Whether any exchange may have reached its server. */
  wasSent = false;
  private readonly parent: Call | undefined;
  private states: Map<unknown, unknown> | undefined = undefined;
  private tasks = NO_TASKS;
  /** The last one that was given up for another try. */
  private earlierResponse: ReceivedResponse | undefined = undefined;
  private started = false;
  private startedAt = 0;

  constructor(
    services: Services,
    handle: RequestHandle,
    target: BodyTarget | undefined,
    parent?: Call,
    slot?: Slot,
  ) {
    this.services = services;
    this.handle = handle;
    this.target = target;
    this.parent = parent;
    this.stats = parent && !slot ? parent.stats : emptyStats(parent?.stats.origin ?? originOf(handle.href));
    this.slot = slot ?? new Slot(this);
  }

  /** A call with a slot and a `timeout` of its own. */
  fork(): Call {
    return this.add(new Call(this.services, this.handle, this.target, this));
  }

  /** A call that shares this one's slot, and whose stats count only after `keepStats()`. */
  forkToRace(): Call {
    return this.add(new Call(this.services, this.handle, this.target, this, this.slot));
  }

  keepStats(): void {
    const { stats } = this.parent!;
    if (this.stats !== stats) addStats(stats, this.stats);
    this.stats = stats;
  }

  /** What a link keeps about the whole request, over its forks and tries: one object of each class. */
  stateOf<State>(Kind: new () => State): State {
    if (this.parent) return this.parent.stateOf(Kind);
    const states = (this.states ??= new Map());
    if (!states.has(Kind)) states.set(Kind, new Kind());
    return states.get(Kind) as State;
  }

  noteSent(): void {
    this.wasSent = true;
    this.parent?.noteSent();
  }

  /** Throws if the call has stopped, so nothing can start after that. */
  add<T extends Task>(task: T): T {
    if (this.stopped) throw this.stopped;
    this.tasks = this.tasks.length === 0 ? [task] : [...this.tasks, task];
    return task;
  }

  remove(task: Task): void {
    const { tasks } = this;
    if (tasks.length === 1 && tasks[0] === task) this.tasks = NO_TASKS;
    else if (tasks.length > 1) this.tasks = tasks.filter((each) => each !== task);
  }

  /** The promise, cut short if the call stops. For whatever may take long and cannot itself be stopped. */
  wait<T>(promise: T | PromiseLike<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const task = { stop: reject };
      Promise.resolve(promise).then(
        (value) => (this.remove(task), resolve(value)),
        (error: unknown) => (this.remove(task), reject(error)),
      );
      this.add(task);
    });
  }

  sleep(delay: number): Promise<void> {
    const { clock } = this.services;
    return new Promise((resolve, reject) => {
      const task = this.add({ stop: (reason) => (clock.clear(alarm), reject(reason)) });
      const alarm = clock.set(clock.now() + delay, { wake: () => (this.remove(task), resolve()) });
    });
  }

  /** A head has arrived, or with undefined, a new exchange begins. */
  setResponse(response: ReceivedResponse | undefined): void {
    this.response = response;
    this.answered ||= response !== undefined;
    this.parent?.setResponse(response);
  }

  /** The request is to be sent again after this response, which stays its last until another comes. */
  keepResponse(response: ReceivedResponse | undefined): void {
    this.earlierResponse = response ?? this.earlierResponse;
    this.parent?.keepResponse(response);
  }

  get lastResponse(): ReceivedResponse | undefined {
    return this.response ?? this.sharedResponse() ?? this.earlierResponse;
  }

  sharedResponse(): ReceivedResponse | undefined {
    for (const task of this.tasks) {
      const response = task.sharedResponse?.();
      if (response) return response;
    }
    return undefined;
  }

  /** An exchange is about to be sent in `slot`. The first is the request's start. */
  onSend(request: Outgoing, slot = this.slot): void {
    if (this.parent) return this.parent.onSend(request, slot);
    const { handle, stats } = this;
    const { reporter, clock } = this.services;
    if (request.href !== handle.href || this.started) stats.origin = originOf(request.href);
    if (this.started) return;
    this.started = true;
    slot.lane?.pacer?.onFirstTry(clock.now());
    reporter.log?.(handle, `started after ${stats.queueTime.toFixed(1)} ms in the queue`);
    if (reporter.wants('start')) reporter.emit('start', { request: handle.request });
  }

  /** `totalTime` counts from here. */
  startClock(now: number): void {
    if (this.parent) this.parent.startClock(now);
    else this.startedAt = now;
  }

  /** Brings `totalTime` up to now. */
  countTime(): void {
    if (this.parent) return this.parent.countTime();
    const { stats } = this;
    // Until its first start, a request that entered the chain early has its wait for a slot in this time too.
    const waited = stats.attempts === 0 ? stats.queueTime : 0;
    stats.totalTime = Math.max(this.services.clock.now() - this.startedAt - waited, 0);
  }

  reorder(): void {
    const { slot, handle, services } = this;
    services.scheduler.reorder(slot, () => (slot.priority = handle.priority));
    for (const task of this.tasks) task.reorder?.();
  }

  /** Stops its tasks, but keeps the slot until the listeners have heard of the failure. */
  interrupt(reason: Error): void {
    if (this.stopped) return;
    const { tasks } = this;
    this.stopped = reason;
    this.tasks = NO_TASKS;
    for (const task of tasks) task.stop(reason);
  }

  stop(reason: Error): void {
    if (this.slot !== this.parent?.slot) this.slot.stop(reason);
    this.parent?.remove(this);
    this.interrupt(reason);
  }
}
