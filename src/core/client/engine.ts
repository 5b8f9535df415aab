import { releaseStream } from '../../node/body/streams.js';
import { Pool } from '../../node/transport/pool.js';
import { type Failure, type Fault, messageOf } from '../errors.js';
import { LinkedList } from '../collections/linked-list.js';
import type { Outcome } from '../types/outcome.js';
import type { ReceivedResponse } from '../messages/response.js';
import { emptyStats } from '../types/stats.js';
import { nextTurn, soon } from '../../node/primitives/timers.js';
import { printableUrl } from '../messages/url.js';
import type { ClientSettings } from '../options/client-settings.js';
import { copyOptions, type Options } from '../options/layers.js';
import {
  copyInput,
  type Input,
  isRequired,
  methodOf,
  type ParsedRequest,
  readRequest,
} from '../options/request.js';
import type { Settings } from '../options/settings.js';
import { presentInBatch, presentRequest, presentUnreadable, releaseStreamsOf } from '../options/submitted.js';
import { SystemClock } from '../scheduling/clock.js';
import { type Runner, Scheduler } from '../scheduling/scheduler.js';
import { FakeTicks } from '../../node/primitives/fake-ticks.js';
import { type Collector, type HandleOwner, RequestHandle } from './handle.js';
import { limitKeyOf } from '../chain/outgoing.js';
import { type EventSink, Reporter, requestError } from './reporter.js';
import { abortOf, BY_SIGNAL, signalsOf, unwatchSignal, watchSignal } from './signals.js';
import { type TokenOwner, Tokens } from './tokens.js';
import { Transfer, type TransferOwner } from '../chain/transfer.js';

type EngineHandle = RequestHandle<Transfer>;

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

/** Takes requests in and sees that each ends exactly once: every ending passes through `end()`. */
export class Engine implements HandleOwner, TransferOwner, TokenOwner, Runner<EngineHandle> {
  readonly clock = new SystemClock();
  readonly pool: Pool;
  readonly scheduler: Scheduler<EngineHandle>;
  readonly reporter: Reporter;
  readonly tokens = new Tokens(this);
  /** The unfinished requests. */
  readonly unfinished = new LinkedList<EngineHandle>();
  running = 0;
  closed = false;
  private readonly closer = new AbortController();
  /** Aborted when `close()` is called. */
  readonly closing: AbortSignal = this.closer.signal;
  private readonly settings: ClientSettings;
  private readonly byKey = new Map<unknown, EngineHandle>();
  private submitted = 0;
  /** Requests that have ended, and whose events are yet to come. */
  private readonly unannounced = new Set<RequestHandle>();
  private announcing = false;
  private readonly fakeTicks = new FakeTicks(() => !this.isIdle);
  private idleWaiters: (() => void)[] = [];
  private idleDue = false;
  /** Whether a request has come, before closing, since the last `idle` event. */
  private wasBusy = false;

  constructor(settings: ClientSettings, defaults: Settings, emitter: EventSink) {
    this.settings = settings;
    this.pool = new Pool(settings);
    try {
      if (defaults.tls) this.pool.tlsConnectors.get(defaults.tls, settings.http2 ? 'http2' : 'http1');
    } catch (cause) {
      throw new TypeError(messageOf(cause), { cause });
    }
    this.reporter = new Reporter(emitter, settings.debug);
    this.scheduler = new Scheduler(this.clock, this, settings.adaptive?.maxWait);
  }

  get queued(): number {
    return this.unfinished.size - this.running;
  }

  get hasDispatcher(): boolean {
    return this.settings.dispatcher !== undefined;
  }

  get isQueueFull(): boolean {
    return this.queued >= this.settings.maxQueued;
  }

  isAnnounced(handle: RequestHandle): boolean {
    return !this.unannounced.has(handle);
  }

  /** Neither throws nor emits. Gives no handle only under `onlyIfRoom`. */
  submit(input: unknown, options: unknown, how: Submission): EngineHandle | undefined {
    const { base } = how;
    let given: string | object | undefined;
    let copy: Input | undefined;
    let parsed: ParsedRequest | undefined;
    let fault: Fault | undefined;
    try {
      const own = options === undefined ? undefined : copyOptions('options', options);
      copy = copyInput(input);
      given = how.batchOptions
        ? presentInBatch(input, copy, how.batchOptions)
        : presentRequest(input, copy, own);
      parsed = readRequest(copy, own, base, this.hasDispatcher, how.fixed);
    } catch (error) {
      fault = { code: 'INVALID_REQUEST', message: messageOf(error), cause: error };
    }
    const unreadable = !parsed;
    given ??= presentUnreadable(input, options ?? how.batchOptions);
    parsed ??= { href: '', settings: { ...base, required: isRequired(copy, base) } };
    const { settings } = parsed;
    fault = how.fault ?? (this.refusesAsClosed(settings) ? CLOSED : fault);
    if (settings.signal || settings.fetchRequest) fault ??= abortOf(settings);
    const key = fault ? '' : limitKeyOf(parsed);
    if (settings.cost > 1) fault ??= this.checkCost(settings.cost, key);
    if (how.onlyIfRoom && !fault && !this.scheduler.hasRoom(key, settings.cost)) return undefined;

    const handle: EngineHandle = new RequestHandle(
      this,
      given,
      parsed,
      ++this.submitted,
      this.clock.now(),
      how.collector,
    );
    this.unfinished.add(handle);
    this.wasBusy ||= !this.closed;
    this.fakeTicks.keepRunning();
    fault ??= this.admit(handle, key, how.paced ? Infinity : this.settings.maxQueued);
    if (fault) this.endQuietly(handle, fault);
    if (unreadable) releaseStreamsOf(given, handle.outcome?.error);
    return handle;
  }

  start(handle: EngineHandle, now: number): void {
    const transfer = (handle.transfer ??= new Transfer(this, handle, now));
    handle.runInAsyncScope(() => transfer.run(now));
  }

  detain(handle: EngineHandle, key: string): boolean {
    // A rate may have been lowered since the request was accepted.
    const fault = handle.cost > 1 && this.checkCost(handle.cost, key);
    if (fault) soon(() => this.finish(handle, undefined, fault));
    return Boolean(fault) || (handle.transfer?.trusted !== false && this.tokens.detain(handle, key));
  }

  requeue(handle: RequestHandle, key: string): void {
    this.tokens.forget(handle);
    this.scheduler.add(handle as EngineHandle, key);
  }

  fail(handle: RequestHandle, failure: Failure): void {
    this.finish(handle, undefined, failure);
  }

  cancel(handle: RequestHandle, reason: unknown, message = 'cancelled'): boolean {
    const outcome = this.end(handle as EngineHandle, undefined, {
      code: 'CANCELLED',
      message,
      cause: reason,
    });
    if (!outcome) return false;
    this.announce(handle, outcome);
    this.scheduler.fill();
    return true;
  }

  finish(handle: RequestHandle, response: ReceivedResponse | undefined, fault: Fault | undefined): void {
    const outcome = this.end(handle as EngineHandle, response, fault);
    if (!outcome) return;
    // Listeners go first: they may pause the client, or add something more urgent than what is waiting.
    this.scheduler.advance(() => this.announce(handle, outcome));
  }

  whenIdle(): Promise<void> {
    return this.isIdle && !this.idleDue
      ? Promise.resolve()
      : new Promise((resolve) => this.idleWaiters.push(resolve));
  }

  /** Refuses new requests, resumes, and closes the connections once the others have ended. */
  async close(): Promise<void> {
    this.closed = true;
    const idle = this.whenIdle();
    this.scheduler.configure({ paused: false });
    this.closer.abort();
    await idle;
    this.clock.tidy();
    this.fakeTicks.keepRunning();
    await this.pool.closeAll();
  }

  private get isIdle(): boolean {
    return this.unfinished.size === 0 && this.unannounced.size === 0;
  }

  /** Requests that were accepted may still need a token, which its function may get by a request that needs none. */
  private refusesAsClosed(settings: Settings): boolean {
    return this.closed && !(this.tokens.waiting > 0 && !this.tokens.sourceFor(settings));
  }

  private checkCost(cost: number, key: string): Fault | undefined {
    const largest = this.scheduler.largestCost(key);
    return cost > largest
      ? { code: 'INVALID_REQUEST', message: `cost is ${cost}, but a rate allows only ${largest}` }
      : undefined;
  }

  private admit(handle: EngineHandle, key: string, maxQueued: number): Fault | undefined {
    const { settings } = handle;
    const { replaces } = settings;
    const tokenSource = this.tokens.sourceFor(settings);
    if (tokenSource?.calling) {
      return {
        code: 'INVALID_REQUEST',
        message: 'it would wait for the token that it is to fetch; give it auth: false',
      };
    }
    if (replaces !== undefined) {
      const earlier = this.byKey.get(replaces);
      if (earlier)
        this.endQuietly(earlier, { code: 'CANCELLED', message: 'cancelled by a newer request (replaces)' });
      this.byKey.set(replaces, handle);
    }
    // Those that wait for a token must not keep out the request that is to fetch it.
    const most = tokenSource ? maxQueued : maxQueued + this.tokens.waiting;
    // A slot may have come free in the listener that we are called from; what waits gets it first.
    if (this.queued > most) this.scheduler.fill();
    if (
      this.queued > most &&
      (tokenSource?.isValid === false || !this.scheduler.hasRoom(key, settings.cost))
    ) {
      return { code: 'QUEUE_FULL', message: `${maxQueued} requests are already waiting (maxQueued)` };
    }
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
    this.scheduler.add(handle, key);
    return undefined;
  }

  /** Ends a request from inside `request()`, which must return before anything is emitted. */
  private endQuietly(handle: EngineHandle, fault: Fault): void {
    // Not a microtask: a listener that submits again on each refusal would then starve timers and I/O.
    this.unannounced.add(handle);
    if (!this.announcing) nextTurn(() => this.announceQuietEnds());
    this.announcing = true;
    this.end(handle, undefined, fault);
    this.scheduler.fill();
  }

  private announceQuietEnds(): void {
    this.announcing = false;
    for (const handle of Array.from(this.unannounced)) {
      this.unannounced.delete(handle);
      this.announce(handle, handle.outcome!);
    }
  }

  /** Returns undefined if the request had ended already. */
  private end(
    handle: EngineHandle,
    response: ReceivedResponse | undefined,
    fault: Fault | undefined,
  ): Outcome | undefined {
    if (handle.outcome) return undefined;
    const { transfer, settings, request } = handle;
    const stats = transfer?.stats ?? emptyStats();
    if (handle.place === 'waiting' || handle.place === 'granted')
      stats.queueTime += this.clock.now() - handle.queuedAt;
    const outcome: Outcome = fault
      ? { request, error: requestError(handle, fault, stats, response ?? transfer?.response), stats }
      : { request, response: response!, stats };

    // Our own state is made whole first, because closing the caller's streams runs the caller's code.
    handle.outcome = outcome;
    this.scheduler.release(handle);
    handle.transfer = undefined;
    this.unfinished.remove(handle);
    this.tokens.forget(handle);
    if (settings.replaces !== undefined && this.byKey.get(settings.replaces) === handle) {
      this.byKey.delete(settings.replaces);
    }
    if (settings.signal || settings.fetchRequest)
      for (const signal of signalsOf(settings)) unwatchSignal(signal, handle);
    transfer?.stop(outcome.error);
    settings.upload?.dispose();
    if (fault) releaseStream(settings.sink, outcome.error);
    return outcome;
  }

  private announce(handle: RequestHandle, outcome: Outcome): void {
    handle.runInAsyncScope(() => this.reporter.outcome(handle, outcome));
    handle.collector?.collect(outcome, handle);
    handle.settlePromise();
    if (!this.isIdle || this.idleDue) return;
    // Checked again once the stack has unwound: cancelling one request to send another is not a spell of idleness.
    this.idleDue = true;
    // Twice, so that whoever awaits the last request hears of its failure first.
    this.clock.defer(() => this.clock.defer(() => this.announceIdle()));
  }

  private announceIdle(): void {
    this.idleDue = false;
    if (this.isIdle && this.wasBusy) {
      this.wasBusy = false;
      this.reporter.emit('idle', undefined);
    }
    if (this.isIdle) for (const resolve of this.idleWaiters.splice(0)) resolve();
  }
}
