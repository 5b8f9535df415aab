import type { BodyTarget } from '../body/writer.js';
import { Failure } from '../errors.js';
import type { RequestHandle } from '../handle.js';
import type { Kernel } from '../kernel.js';
import type { ReceivedResponse } from '../messages/response.js';
import { originOf } from '../messages/url.js';
import type { Settings } from '../options/settings.js';
import type { Hindrance } from '../scheduling/job.js';
import type { Waiting } from '../types/outcome.js';
import { addStats, emptyStats, type Stats } from '../types/stats.js';
import { limitKeyOf, type Outgoing } from './link.js';
import { Slot } from './slot.js';

/** Whom a call works for: one request, or several that share its exchanges. */
export interface Sender {
  readonly settings: Settings;
  /** When `totalTimeout` runs out. */
  readonly endBy: number;
  /** The requests that hear of its progress, if that is not just the call's own. */
  readonly audience?: RequestHandle[];
  priorityOf(exchange: Outgoing): number;
  /** One of its calls has taken a slot, or given it up. */
  onRunning(change: 1 | -1): void;
  /** An exchange is about to be sent. Without this, the first one is the start of the call's own request. */
  onSend?(): void;
}

/** Work that is done for a call, and that must stop when the call does. */
export interface Task {
  stop(reason: Error): void;
  /** The request's priority has changed. */
  reorder?(): void;
  /** What it is waiting for, if it can tell. */
  hindrance?(): Hindrance | undefined;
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
  readonly kernel: Kernel;
  /** The request in whose name and async context it runs. */
  readonly handle: RequestHandle;
  readonly sender: Sender;
  /** The call that it was forked from, through any number of forks, or else itself. */
  readonly root: Call;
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
  /** Set on a root that has yet to ask for a slot. It says whether `maxQueued` may refuse it then. */
  admission: 'refusable' | 'exempt' | undefined = undefined;
  /** The key under which the intake has listed it, and its neighbours there. */
  listedUnder: string | undefined = undefined;
  older: Call | undefined = undefined;
  newer: Call | undefined = undefined;
  /** Set on a request's own call once its settings have gone down the chain. */
  hasBegun = false;
  /** Whether any exchange may have reached its server. */
  wasSent = false;
  private readonly parent: Call | undefined;
  protected states: Map<unknown, unknown> | undefined = undefined;
  private tasks = NO_TASKS;
  /** The last one that was given up for another try. */
  private earlierResponse: ReceivedResponse | undefined = undefined;
  private started = false;
  protected startedAt = 0;

  constructor(
    kernel: Kernel,
    handle: RequestHandle,
    sender: Sender,
    target: BodyTarget | undefined,
    parent?: Call,
    slot?: Slot,
  ) {
    this.kernel = kernel;
    this.handle = handle;
    this.sender = sender;
    this.target = target;
    this.parent = parent;
    this.root = parent?.root ?? this;
    this.stats = parent && !slot ? parent.stats : emptyStats(parent?.stats.origin ?? originOf(handle.href));
    this.slot = slot ?? new Slot(this);
  }

  /** A call with a slot and a `timeout` of its own. */
  fork(): Call {
    return this.add(new Call(this.kernel, this.handle, this.sender, this.target, this));
  }

  /** A call that shares this one's slot, and whose stats count only after `keepStats()`. */
  forkToRace(): Call {
    return this.add(new Call(this.kernel, this.handle, this.sender, this.target, this, this.slot));
  }

  /** A call that does not stop with this one, keeps its body in memory, and goes on from what links know of this one. */
  detach(sender: Sender): Call {
    const call = new Call(this.kernel, this.handle, sender, undefined);
    call.states = this.root.states ??= new Map();
    call.stats.remoteAddress = this.stats.remoteAddress;
    return call;
  }

  keepStats(): void {
    const { stats } = this.parent!;
    if (this.stats !== stats) addStats(stats, this.stats);
    this.stats = stats;
  }

  /** What a link keeps about the whole request, over its forks and tries: one object of each class. */
  stateOf<State>(Kind: new () => State): State {
    const states = (this.root.states ??= new Map());
    if (!states.has(Kind)) states.set(Kind, new Kind());
    return states.get(Kind) as State;
  }

  /** The same, if a link has made it. */
  findState<State>(Kind: new () => State): State | undefined {
    return this.root.states?.get(Kind) as State | undefined;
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
  wait<T>(promise: T | PromiseLike<T>, reason?: Waiting['reason']): Promise<T> {
    return new Promise((resolve, reject) => {
      const task = { stop: reject, hindrance: reason && ((): Hindrance => [reason, Infinity]) };
      Promise.resolve(promise).then(
        (value) => (this.remove(task), resolve(value)),
        (error: unknown) => (this.remove(task), reject(error)),
      );
      this.add(task);
    });
  }

  /** Waits before the request is sent again. */
  sleep(delay: number): Promise<void> {
    const { kernel, handle } = this;
    const { clock } = kernel;
    const due = clock.now() + delay;
    return new Promise((resolve, reject) => {
      const task: Task = this.add({
        stop: (reason) => (clock.clear(alarm), reject(reason)),
        hindrance: () => {
          const { heldUntil, heldBy } = kernel.scheduler.lanes.peek(limitKeyOf(handle));
          const isAskedFor = heldUntil > clock.now() && heldBy?.[0] === 'quota';
          return isAskedFor ? ['quota', Math.max(due, heldUntil)] : ['backoff', due];
        },
      });
      const alarm = clock.set(due, { wake: () => (this.remove(task), resolve()) });
      kernel.intake.list(handle);
      kernel.reporter.logWait(handle);
    });
  }

  hindrance(): Hindrance | undefined {
    const own = this.kernel.hindranceOf(this.slot);
    return own ?? this.tasks.map((task) => task.hindrance?.()).find(Boolean);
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

  /** An exchange is about to be sent. The first is the request's start. */
  onSend(request: Outgoing): void {
    const {
      handle,
      sender,
      root,
      kernel: { reporter },
    } = this;
    const { stats } = root;
    // A listener may have cancelled it since it got its slot.
    if (this.stopped) throw this.stopped;
    if (sender.onSend) return sender.onSend();
    if (request.href !== handle.href || root.started) stats.origin = originOf(request.href);
    if (root.started) return;
    root.started = true;
    reporter.log?.(handle, `started after ${stats.queueTime.toFixed(1)} ms in the queue`);
    if (reporter.wants('start')) reporter.emit('start', { request: handle.request });
  }

  progress(direction: 'upload' | 'download', transferred: number, total: number | undefined): void {
    const { reporter } = this.kernel;
    const { audience } = this.sender;
    if (!audience) reporter.progress(this.handle, direction, transferred, total);
    else for (const handle of audience) reporter.progress(handle, direction, transferred, total);
  }

  /** `totalTime` counts from here. */
  startClock(now: number): void {
    this.root.startedAt = now;
  }

  /** Brings `totalTime` up to now. */
  countTime(): void {
    const { stats, startedAt } = this.root;
    // Until its first start, a request that entered the chain without a slot has its wait for one in this time too.
    const waited = stats.attempts === 0 ? stats.queueTime : 0;
    stats.totalTime = Math.max(this.kernel.clock.now() - startedAt - waited, 0);
  }

  /** Its sender's priority has changed. */
  reorder(): void {
    this.slot.reorder();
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
