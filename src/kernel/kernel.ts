import { Breaker } from '../features/breaker/breaker.js';
import { CopyTurns } from '../features/sharing/copies.js';
import { Flights } from '../features/sharing/flights.js';
import { Writes } from '../features/sharing/writes.js';
import { fetchingToken, type TokenOwner, Tokens } from '../features/tokens/token-source.js';
import { UnreadBodies } from '../features/unread/index.js';
import { Announcer } from './announcer.js';
import { Call, FINISHED, type Services } from './chain/call.js';
import { Chains, entersEarly, run } from './chain/chains.js';
import { firstRequest, limitKeyOf } from './chain/link.js';
import { type RequestJob, Slot } from './chain/slot.js';
import { LinkedList } from './collections/linked-list.js';
import { Failure, type Fault, messageOf, totalTimeoutOf } from './errors.js';
import type { ClientParts, Transport } from './feature.js';
import { type Collector, type HandleOwner, RequestHandle } from './handle.js';
import { Intake } from './intake.js';
import type { ReceivedResponse } from './messages/response.js';
import { originOf, printableUrl } from './messages/url.js';
import type { ClientSettings } from './options/client-settings.js';
import type { Options } from './options/layers.js';
import { methodOf, readSubmission, releaseStreamsOf } from './options/request.js';
import type { Settings } from './options/settings.js';
import { CountWatcher, type EventSink, Reporter, requestError } from './reporter.js';
import { type Clock, soon, SystemClock } from './scheduling/clock.js';
import { type Runner, Scheduler } from './scheduling/scheduler.js';
import { abortOf, BY_SIGNAL, signalsOf, unwatchSignal, watchSignal } from './signals.js';
import type { Outcome } from './types/outcome.js';
import { emptyStats } from './types/stats.js';

/** How a request is submitted. */
export interface Submission {
  readonly collector?: Collector | undefined;
  /** The defaults that the input's own options go over. */
  readonly base: Settings;
  /** Settings that stand over the input's own. */
  readonly fixed?: Partial<Settings> | undefined;
  /** A batch's options as given, which come back in each `request`. */
  readonly batchOptions?: Options | undefined;
  /** Fails the request with this. */
  readonly fault?: Fault | undefined;
  /** The submitter waits for room in the queue by itself, so `maxQueued` need not refuse it. */
  readonly paced?: boolean | undefined;
  /** Gives no handle to a request that would have to wait. */
  readonly onlyIfRoom?: boolean | undefined;
}

export const CLOSED: Fault = { code: 'CLIENT_CLOSED', message: 'the client is closed' };
const OWN_TOKEN: Fault = {
  code: 'INVALID_REQUEST',
  message: 'it would wait for the token that it is to fetch; give it auth: false',
};

/** Takes requests in and sees that each ends exactly once: every ending passes through `end()`. */
export class Engine implements HandleOwner, Services, TokenOwner, Runner<RequestJob> {
  readonly clock: Clock;
  readonly scheduler: Scheduler<RequestJob>;
  readonly reporter: Reporter;
  readonly announcer: Announcer;
  readonly counts: CountWatcher;
  readonly intake: Intake;
  readonly breaker: Breaker | undefined;
  readonly tokens = new Tokens(this);
  readonly flights = new Flights();
  readonly writes = new Writes();
  readonly copies: CopyTurns;
  readonly unread = new UnreadBodies();
  /** The unfinished requests. */
  readonly unfinished = new LinkedList<RequestHandle>();
  running = 0;
  closed = false;
  private destroyed = false;
  private readonly transport: Transport;
  private readonly chains: Chains;
  private readonly closer = new AbortController();
  /** Aborted when `close()` is called. */
  readonly closing: AbortSignal = this.closer.signal;
  private readonly settings: ClientSettings;
  private readonly byKey = new Map<unknown, RequestHandle>();
  private submitted = 0;
  private readonly isBusy = (): boolean => !this.announcer.isIdle;

  constructor(parts: ClientParts, emitter: EventSink) {
    const { settings, transport, clock = new SystemClock() } = parts;
    this.settings = settings;
    this.clock = clock;
    this.transport = transport;
    this.reporter = new Reporter(emitter, settings.debug);
    this.announcer = new Announcer(clock, this.reporter, this.unfinished);
    this.counts = new CountWatcher(this, clock, this.reporter);
    this.scheduler = new Scheduler(clock, this, settings.adaptive);
    this.intake = new Intake(settings, this);
    this.breaker = settings.breaker && new Breaker(settings.breaker, this);
    this.copies = new CopyTurns(clock, this.scheduler.limits);
    this.chains = new Chains(parts, this);
  }

  get queued(): number {
    return this.unfinished.size - this.running;
  }

  get isQueueFull(): boolean {
    return this.queued >= this.settings.maxQueued;
  }

  /** Those that wait for an interceptor or a token would be joined by any further one. */
  waitingForKeys(queued: number): number {
    return this.scheduler.hasSpareSlot
      ? Math.max(Math.min(queued, this.intake.queued - this.tokens.waiting), 0)
      : 0;
  }

  isAnnounced(handle: RequestHandle): boolean {
    return this.announcer.isAnnounced(handle);
  }

  /** Neither throws nor emits. Gives no handle only under `onlyIfRoom`. */
  submit(input: unknown, options: unknown, how: Submission): RequestHandle | undefined {
    const { given, parsed, fault: unreadable } = readSubmission(input, options, how);
    const { settings } = parsed;
    // Accepted requests may need a token, so its function's own requests pass `close()` and `maxQueued`.
    const tokenFor = fetchingToken.value;
    const isRefused = this.closed && (this.destroyed || !tokenFor || this.announcer.isIdle);
    let fault = how.fault ?? (isRefused ? CLOSED : unreadable);
    if (settings.signal || settings.fetchRequest) fault ??= abortOf(settings);
    if (tokenFor && tokenFor === this.tokens.sourceFor(settings)) fault ??= OWN_TOKEN;
    const key = fault ? '' : limitKeyOf(parsed);
    if (settings.cost > 1) fault ??= this.checkCost(settings.cost, key);
    if (how.onlyIfRoom && !fault && !this.scheduler.hasRoom(key, settings.cost)) return undefined;

    const create = (): RequestHandle =>
      new RequestHandle(this, given, parsed, ++this.submitted, this.clock.now(), how.collector);
    // What its listeners send is no part of the token function.
    const handle = tokenFor ? fetchingToken.without(create) : create();
    this.unfinished.add(handle);
    this.counts.onChange();
    this.announcer.wasBusy ||= !this.closed;
    this.transport.wake?.(this.isBusy);
    fault ??= this.admit(handle, key, !how.paced && !tokenFor, how.onlyIfRoom);
    if (fault) this.endQuietly(handle, fault);
    if (unreadable) releaseStreamsOf(given, settings.backend, handle.outcome?.error);
    return handle;
  }

  start(job: RequestJob, now: number): void {
    if (job instanceof Slot) job.start(now);
    else job.handle.runInAsyncScope(() => this.enterChain(job.handle, now));
  }

  divert(job: RequestJob, key: string): boolean {
    if (job === job.handle && job.handle.unadmitted) return true;
    // A rate may have been lowered since the request was accepted.
    const fault = job.cost > 1 && this.checkCost(job.cost, key);
    if (fault) soon(() => this.fail(job, fault));
    return Boolean(fault) || this.tokens.divert(job, key);
  }

  onDoomed(job: RequestJob): void {
    const { endBy, handle } = job;
    soon(() => {
      // A request with more time may have joined its exchange meanwhile.
      if (job.place !== 'waiting' || job.endBy !== endBy) return;
      this.refuse([job], totalTimeoutOf(handle.settings, 'it must wait for its server or a rate'));
    });
  }

  watchDeadline(handle: RequestHandle, holdsProcess: boolean): void {
    const { clock } = this;
    const wake = (): void => this.finish(handle, undefined, totalTimeoutOf(handle.settings));
    clock.clear(handle.deadline);
    handle.deadline = clock.set(handle.endBy, { wake }, !holdsProcess);
  }

  refuse(jobs: RequestJob[], failure: Failure): void {
    for (const job of jobs) {
      if (job instanceof Slot) job.stop(failure);
      else if (!job.handle.outcome) {
        this.announcer.announceNextTurn(job.handle);
        this.end(job.handle, undefined, failure);
      }
    }
    this.scheduler.fill();
  }

  onRunning(change: 1 | -1): void {
    this.running += change;
    this.counts.onChange();
  }

  requeue(job: RequestJob, key: string): void {
    this.tokens.forget(job);
    this.scheduler.add(job, key);
  }

  fail(job: RequestJob, failure: Failure): void {
    if (job instanceof Slot) job.stop(failure);
    else this.finish(job.handle, undefined, failure);
  }

  cancel(handle: RequestHandle, reason: unknown, message = 'cancelled'): boolean {
    const outcome = this.end(handle, undefined, {
      code: 'CANCELLED',
      message,
      cause: reason,
    });
    if (!outcome) return false;
    this.announcer.announce(handle);
    this.scheduler.fill();
    return true;
  }

  readonly finish = (
    handle: RequestHandle,
    response: ReceivedResponse | undefined,
    fault: Fault | undefined,
  ): void => {
    if (!this.end(handle, response, fault)) return;
    // Listeners go first: they may pause the client, or add something more urgent than what is waiting.
    this.scheduler.advance(() => this.announcer.announce(handle));
  };

  /** Refuses new requests, resumes, and closes the connections once the others have ended. */
  async close(): Promise<void> {
    this.closed = true;
    const idle = this.announcer.whenIdle();
    this.flights.close();
    this.scheduler.configure({ paused: false });
    this.unread.demand();
    this.closer.abort();
    await idle;
    this.clock.tidy();
    this.transport.wake?.(this.isBusy);
    await this.transport.close();
  }

  /** Refuses new requests, a token function's too. */
  refuseAll(): void {
    this.closed = this.destroyed = true;
    this.transport.hurry?.();
  }

  private enterEarly(handle: RequestHandle): void {
    if (handle.outcome) return;
    this.scheduler.release(handle);
    this.scheduler.fill();
    handle.runInAsyncScope(() => this.enterChain(handle, this.clock.now()));
  }

  private enterChain(handle: RequestHandle, now: number): void {
    const { settings } = handle;
    const request = firstRequest(handle);
    const call = (handle.call = new Call(
      this,
      handle,
      settings.bodyTarget ?? settings.backend.targetOf(request),
    ));
    call.startClock(now);
    void run(this.chains.for(settings), request, call, this.finish);
  }

  private checkCost(cost: number, key: string): Failure | undefined {
    const largest = this.scheduler.largestCost(key);
    return cost > largest
      ? new Failure('INVALID_REQUEST', `cost is ${cost}, but a rate allows only ${largest}`)
      : undefined;
  }

  private admit(
    handle: RequestHandle,
    key: string,
    mayRefuse: boolean,
    onlyIfRoom = false,
  ): Fault | undefined {
    const { settings } = handle;
    const { replaces } = settings;
    if (replaces !== undefined) {
      const earlier = this.byKey.get(replaces);
      if (earlier)
        this.endQuietly(earlier, { code: 'CANCELLED', message: 'cancelled by a newer request (replaces)' });
      this.byKey.set(replaces, handle);
    }
    const isEarly = entersEarly(settings) || this.breaker?.isOpen(key);
    const full = mayRefuse && !isEarly && this.intake.check(settings, key);
    if (full) return full;
    if (settings.signal || settings.fetchRequest) {
      try {
        for (const signal of signalsOf(settings)) {
          watchSignal(signal, handle, (reason) => this.cancel(handle, reason, BY_SIGNAL));
        }
      } catch (cause) {
        return {
          code: 'INVALID_REQUEST',
          message: `signal cannot be listened to: ${messageOf(cause)}`,
          cause,
        };
      }
    }
    this.reporter.log?.(handle, `queued ${methodOf(settings)} ${printableUrl(handle.href)}`);
    if (settings.totalTimeout < Infinity) this.watchDeadline(handle, true);
    if (isEarly) {
      this.intake.postpone(handle, mayRefuse);
      soon(() => this.enterEarly(handle));
    }
    // The next `tryAdd` must find this slot taken, though the request gives it back as it enters the chain.
    if (!isEarly || onlyIfRoom) this.scheduler.add(handle, key);
    return undefined;
  }

  /** Ends a request from inside `request()`, which must return before anything is emitted. */
  private endQuietly(handle: RequestHandle, fault: Fault): void {
    this.announcer.announceNextTurn(handle);
    this.end(handle, undefined, fault);
    this.scheduler.fill();
  }

  /** Returns undefined if the request had ended already. */
  private end(
    handle: RequestHandle,
    response: ReceivedResponse | undefined,
    fault: Fault | undefined,
  ): Outcome | undefined {
    if (handle.outcome) return undefined;
    const { call, settings, request } = handle;
    const stats = call?.stats ?? emptyStats(originOf(handle.href));
    if (handle.place === 'waiting' || handle.place === 'granted')
      stats.queueTime += this.clock.now() - handle.queuedAt;
    const outcome: Outcome = fault
      ? { request, error: requestError(handle, fault, stats, response ?? call?.lastResponse), stats }
      : { request, response: response!, stats };

    // Our own state is made whole first, because closing the caller's streams runs the caller's code.
    handle.outcome = outcome;
    if (fault?.code === 'CANCELLED' && this.settings.adaptive)
      this.scheduler.noteGiveUp(limitKeyOf(handle), this.clock.now() - handle.queuedAt);
    this.scheduler.release(handle);
    handle.call = undefined;
    this.unfinished.remove(handle);
    this.counts.onChange();
    this.intake.forget(handle);
    this.clock.clear(handle.deadline);
    handle.deadline = undefined;
    this.tokens.forget(handle);
    if (settings.replaces !== undefined && this.byKey.get(settings.replaces) === handle) {
      this.byKey.delete(settings.replaces);
    }
    if (settings.signal || settings.fetchRequest)
      for (const signal of signalsOf(settings)) unwatchSignal(signal, handle);
    call?.stop(outcome.error ?? FINISHED);
    call?.target?.close(outcome.error);
    call?.countTime();
    settings.upload?.dispose();
    if (fault) settings.backend.releaseSink(settings, outcome.error);
    return outcome;
  }
}
