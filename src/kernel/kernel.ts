import { AsyncVariable } from '../platform.js';
import { Announcer } from './announcer.js';
import { Call, FINISHED } from './chain/call.js';
import { Chains } from './chain/chains.js';
import { limitKeyOf, type Outgoing } from './chain/link.js';
import { type RequestJob, Slot } from './chain/slot.js';
import { LinkedList } from './collections/linked-list.js';
import { Failure, type Fault, totalTimeoutOf } from './errors.js';
import type { ClientParts, Plugin, Transport } from './feature.js';
import { type Collector, RequestHandle } from './handle.js';
import { Intake } from './intake.js';
import type { ReceivedResponse } from './messages/response.js';
import { originOf, printableUrl } from './messages/url.js';
import { checkBoolean } from './options/checks.js';
import { type Options, readClientDefaults } from './options/layers.js';
import { backendOf } from './options/readers.js';
import { methodOf, readSubmission, type ReadSubmission, releaseBodyOf } from './options/request.js';
import { builtInSettings, type Settings } from './options/settings.js';
import { type EventSink, Reporter, requestError } from './reporter.js';
import { type Clock, soon, SystemClock } from './scheduling/clock.js';
import type { Hindrance } from './scheduling/job.js';
import type { Lane } from './scheduling/lane.js';
import { type Runner, Scheduler } from './scheduling/scheduler.js';
import { abortOf, unwatchSignals, watchSignals } from './signals.js';
import type { KeyLimits } from './types/client-options.js';
import { emptyStats } from './types/stats.js';

/** How a request is submitted. */
export interface Submission {
  readonly collector?: Collector | undefined;
  /** The defaults that the input's own options go over. */
  readonly base: Settings;
  /** Settings that stand over the input's own. */
  readonly fixed?: Partial<Settings> | undefined;
  /** Counts as one of the request's options. */
  readonly method?: string | undefined;
  /** A batch's options as given, which come back in each `request`. */
  readonly batchOptions?: Options | undefined;
  /** The arguments, if they were read earlier. */
  readonly read?: ReadSubmission | undefined;
  /** Fails the request with this. */
  readonly fault?: Fault | undefined;
  /** The submitter waits for room in the queue by itself, so `maxQueued` need not refuse it. */
  readonly isExempt?: boolean | undefined;
  /** Gives no handle to a request that would have to wait. */
  readonly onlyIfRoom?: boolean | undefined;
}

export const CLOSED: Fault = { code: 'CLIENT_CLOSED', message: 'the client is closed' };

/**
 * Set while a function runs that accepted requests are waiting for. Its own requests pass `close()` and `maxQueued`.
 * The value finds fault with one that would wait for that same function.
 */
export const awaitedTask = new AsyncVariable<(settings: Settings) => Fault | undefined>();

type Hooks = {
  [Name in 'mayAnswer' | 'obstacleTo' | 'describe' | 'onEnd' | 'close']: NonNullable<Plugin[Name]>[];
};

/** Takes requests in and sees that each ends exactly once: every ending passes through `end()`. */
export class Kernel implements Runner<RequestJob> {
  readonly clock: Clock;
  readonly scheduler: Scheduler<RequestJob>;
  readonly reporter: Reporter;
  readonly announcer: Announcer;
  readonly intake: Intake;
  readonly defaults: Settings;
  readonly unfinished = new LinkedList<RequestHandle>();
  running = 0;
  closed = false;
  readonly #transport: Transport;
  readonly #chains: Chains;
  readonly #hooks: Hooks;
  readonly #states = new Map<unknown, unknown>();
  readonly #byReplaces = new Map<unknown, RequestHandle>();
  readonly #isBusy = (): boolean => !this.announcer.isIdle;
  #destroyed = false;
  /** How many requests were submitted before the present turn. */
  ofEarlierTurns = 0;
  #submitted = 0;

  /** Throws a TypeError that names a bad option. */
  constructor(
    { options, features, platform, transport, clock = new SystemClock() }: ClientParts,
    emitter: EventSink,
  ) {
    this.clock = clock;
    this.#transport = transport;
    this.reporter = new Reporter(emitter, clock, checkBoolean('debug', options.debug ?? false));
    this.announcer = new Announcer(this);
    this.intake = new Intake(this, options);
    this.scheduler = new Scheduler(clock, this, (key) => gate?.(key));
    const plugins = features.map((feature) => feature.install?.(this, options) ?? {});
    const all = <Name extends keyof Plugin>(name: Name): NonNullable<Plugin[Name]>[] =>
      plugins.map((plugin) => plugin[name]).filter((part) => part !== undefined);
    const [gate] = all('gate');
    this.#hooks = {
      mayAnswer: all('mayAnswer'),
      obstacleTo: all('obstacleTo'),
      describe: all('describe'),
      onEnd: all('onEnd'),
      close: all('close'),
    };
    this.#chains = new Chains(all('links').flat(), transport.send);
    this.defaults = readClientDefaults(
      options,
      builtInSettings(backendOf(platform, features), all('defaults')),
    );
  }

  get queued(): number {
    return this.unfinished.size - this.running;
  }

  /** What a feature keeps for the whole client, where others can find it: one object of each class. */
  stateOf<State>(Kind: new (kernel: Kernel) => State): State {
    let state = this.#states.get(Kind) as State | undefined;
    if (!state) this.#states.set(Kind, (state = new Kind(this)));
    return state;
  }

  limitsOf(lane: Lane): KeyLimits {
    return this.#hooks.describe.reduce((limits, describe) => describe(limits, lane), lane.describe());
  }

  /** Neither throws nor emits. Gives no handle only under `onlyIfRoom`. */
  submit(input: unknown, options: unknown, how: Submission): RequestHandle | undefined {
    const { given, parsed, fault: unreadable } = how.read ?? readSubmission(input, options, how);
    const { settings } = parsed;
    const task = awaitedTask.value;
    const isRefused = this.closed && (this.#destroyed || !task || this.announcer.isIdle);
    let fault = how.fault ?? (isRefused ? CLOSED : unreadable) ?? abortOf(settings) ?? task?.(settings);
    const key = fault ? '' : limitKeyOf(parsed);
    fault ??= this.#checkCost(settings.cost, key);
    if (how.onlyIfRoom && !fault && !this.scheduler.hasRoom(key, settings.cost)) return undefined;

    if (this.ofEarlierTurns === this.#submitted) soon(() => (this.ofEarlierTurns = this.#submitted));
    const create = (): RequestHandle =>
      new RequestHandle(this, given, parsed, ++this.#submitted, how.collector);
    // What its listeners send is no part of that task.
    const handle = task ? awaitedTask.without(create) : create();
    this.unfinished.add(handle);
    this.announcer.onSubmit();
    this.#transport.wake?.(this.#isBusy);
    fault ??= this.#accept(handle, key, !how.isExempt && !task, how.onlyIfRoom);
    if (fault) this.#endQuietly(handle, fault);
    else if (handle.place === 'waiting') handle.pack(how.base);
    this.reporter.logWait(handle);
    if (unreadable) releaseBodyOf(given, settings.backend);
    return handle;
  }

  start(job: RequestJob, now: number): void {
    if (job instanceof Slot) job.start(now);
    else this.#run(this.#newCall(job.handle), now);
  }

  divert(job: RequestJob, key: string): boolean {
    // It has only kept a slot for `tryAdd`, and asks again from inside the chain.
    if (job === job.handle && job.handle.call) return true;
    // A rate may have been lowered since the request was accepted.
    const fault = this.#checkCost(job.cost, key);
    if (fault) soon(() => this.fail(job, fault));
    const obstacle = fault ? undefined : this.obstacleTo(job.handle, job.exchange);
    if (obstacle) this.intake.setAside(job, key, obstacle);
    if (obstacle) this.reporter.logWait(job.handle);
    return Boolean(fault ?? obstacle);
  }

  obstacleTo(handle: RequestHandle, exchange: Outgoing | undefined): Promise<void> | undefined {
    for (const obstacleTo of this.#hooks.obstacleTo) {
      const obstacle = obstacleTo(handle, exchange);
      if (obstacle) return obstacle;
    }
    return undefined;
  }

  /** Undefined if the job waits neither in a lane nor for an obstacle. */
  hindranceOf(job: RequestJob): Hindrance | undefined {
    if (job.place === 'waiting') return this.scheduler.explain(job, job.lane!);
    return this.intake.isAside(job) ? ['token', Infinity] : undefined;
  }

  onTooLate(job: RequestJob): void {
    const { endBy, handle } = job;
    soon(() => {
      // Its deadline may have been put off meanwhile.
      if (job.place !== 'waiting' || job.endBy !== endBy) return;
      this.refuse([job], totalTimeoutOf(handle.settings, 'it must wait for its server or a rate'));
    });
  }

  /** Sets the alarm for a request's `totalTimeout`. */
  watchDeadline(handle: RequestHandle, holdsProcess: boolean): void {
    const { clock } = this;
    const wake = (): void => this.finish(handle, undefined, totalTimeoutOf(handle.settings));
    clock.clear(handle.deadline);
    handle.deadline = clock.set(handle.endBy, { wake }, !holdsProcess);
  }

  /** Fails jobs that are waiting, before any of them can start. Their events come later. */
  refuse(jobs: RequestJob[], failure: Failure): void {
    for (const job of jobs) {
      if (job instanceof Slot) job.stop(failure);
      else if (!job.handle.outcome) {
        this.announcer.announceNextTurn(job.handle);
        this.#end(job.handle, undefined, failure);
      }
    }
    this.scheduler.fill();
  }

  onRunning(change: 1 | -1): void {
    this.running += change;
    this.announcer.onCountChange();
  }

  fail(job: RequestJob, failure: Failure): void {
    if (job instanceof Slot) job.stop(failure);
    else this.finish(job.handle, undefined, failure);
  }

  cancel(handle: RequestHandle, reason: unknown, message = 'cancelled'): boolean {
    if (!this.#end(handle, undefined, { code: 'CANCELLED', message, cause: reason })) return false;
    this.announcer.announce(handle);
    this.scheduler.fill();
    return true;
  }

  finish(handle: RequestHandle, response: ReceivedResponse | undefined, fault: Fault | undefined): void {
    if (!this.#end(handle, response, fault)) return;
    // Listeners go first: they may pause the client, or add something more urgent than what is waiting.
    this.scheduler.advance(() => this.announcer.announce(handle));
  }

  /** Refuses new requests, resumes, and closes the connections once the others have ended. */
  async close(): Promise<void> {
    this.closed = true;
    const idle = this.announcer.whenIdle();
    for (const close of this.#hooks.close) close();
    this.scheduler.configure({ paused: false });
    await idle;
    this.clock.tidy();
    this.#transport.wake?.(this.#isBusy);
    await this.#transport.close?.();
  }

  /** Refuses new requests, those of an awaited task too. */
  refuseAll(): void {
    this.closed = this.#destroyed = true;
    this.#transport.hurry?.();
  }

  #newCall(handle: RequestHandle): Call {
    return (handle.call = new Call(this, handle, handle, handle.settings.targetOf?.(handle)));
  }

  #run(call: Call, now: number): void {
    call.startClock(now);
    call.hasBegun = true;
    call.handle.runInAsyncScope(() => void this.#chains.run(call));
  }

  #checkCost(cost: number, key: string): Failure | undefined {
    const largest = cost > 1 ? this.scheduler.largestCost(key) : 1;
    return cost > largest
      ? new Failure('INVALID_REQUEST', `cost is ${cost}, but a rate allows only ${largest}`)
      : undefined;
  }

  #accept(handle: RequestHandle, key: string, mayRefuse: boolean, onlyIfRoom = false): Fault | undefined {
    const { settings } = handle;
    const { replaces } = settings;
    if (replaces !== undefined) {
      const earlier = this.#byReplaces.get(replaces);
      if (earlier)
        this.#endQuietly(earlier, { code: 'CANCELLED', message: 'cancelled by a newer request (replaces)' });
      this.#byReplaces.set(replaces, handle);
    }
    const mayNeedNoSlot = this.#hooks.mayAnswer.some((mayAnswer) => mayAnswer(settings, key));
    const fault =
      (mayRefuse && !mayNeedNoSlot && this.intake.check(handle, key)) || watchSignals(handle, this);
    if (fault) return fault;
    this.reporter.log?.(handle, `queued ${methodOf(settings)} ${printableUrl(handle.href)}`);
    if (settings.totalTimeout < Infinity) this.watchDeadline(handle, true);
    if (mayNeedNoSlot) {
      const call = this.#newCall(handle);
      this.intake.postpone(call, mayRefuse);
      call.startClock(handle.queuedAt);
      soon(() => {
        if (handle.outcome) return;
        this.scheduler.release(handle);
        this.scheduler.fill();
        this.#run(call, this.clock.now());
      });
    }
    // The next `tryAdd` must find this slot taken.
    if (!mayNeedNoSlot || onlyIfRoom) this.scheduler.add(handle, key);
    return undefined;
  }

  /** Ends a request from inside `request()`, which must return before anything is emitted. */
  #endQuietly(handle: RequestHandle, fault: Fault): void {
    this.announcer.announceNextTurn(handle);
    this.#end(handle, undefined, fault);
    this.scheduler.fill();
  }

  /** Returns false if the request had ended already. */
  #end(handle: RequestHandle, response: ReceivedResponse | undefined, fault: Fault | undefined): boolean {
    if (handle.outcome) return false;
    const { call, settings, request } = handle;
    const stats = call?.stats ?? emptyStats(originOf(handle.href));
    if (handle.place === 'waiting' || handle.place === 'granted')
      stats.queueTime += this.clock.now() - handle.queuedAt;
    const error = fault && requestError(handle, fault, stats, response ?? call?.lastResponse);

    // Our own state is made whole first, because closing the caller's streams runs the caller's code.
    handle.outcome = error ? { request, error, stats } : { request, response: response!, stats };
    this.scheduler.release(handle);
    handle.call = undefined;
    this.unfinished.remove(handle);
    this.announcer.onCountChange();
    this.intake.forget(handle);
    if (call) this.intake.onEnd(call);
    this.clock.clear(handle.deadline);
    handle.deadline = undefined;
    if (settings.replaces !== undefined && this.#byReplaces.get(settings.replaces) === handle)
      this.#byReplaces.delete(settings.replaces);
    unwatchSignals(handle);
    call?.stop(error ?? FINISHED);
    call?.target?.close(error);
    call?.countTime();
    settings.upload?.dispose();
    for (const onEnd of this.#hooks.onEnd) onEnd(handle);
    return true;
  }
}
