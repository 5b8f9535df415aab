import { releaseStream } from '../body/streams.js';
import { Pool } from '../http/pool.js';
import { type Fault, messageOf } from '../model/errors.js';
import { LinkedList } from '../model/linked-list.js';
import type { SignalLike } from '../model/options.js';
import type { Outcome } from '../model/outcome.js';
import type { RequestOptions } from '../model/request.js';
import type { ReceivedResponse } from '../model/response.js';
import { emptyStats } from '../model/stats.js';
import { hostOf, printableUrl } from '../model/url.js';
import type { ClientSettings } from '../options/client-settings.js';
import { methodOf, type Plan, readRequest } from '../options/request.js';
import type { Settings } from '../options/settings.js';
import { presentInBatch, presentRequest } from '../options/submitted.js';
import { SystemClock } from '../scheduling/clock.js';
import { Scheduler } from '../scheduling/scheduler.js';
import { type Emitter, Reporter, requestError } from './reporter.js';
import { unwatchSignal, watchSignal } from './signals.js';
import { type Collector, Ticket, type TicketOwner } from './ticket.js';
import { Transfer, type TransferOwner } from './transfer.js';

type Request = Ticket<Transfer>;

/** How a batch or a pull queue submits, where that differs from `request()`. */
export interface Submission {
  readonly collector?: Collector | undefined;
  /** Settings that stand between the client's and the input's own. */
  readonly base?: Settings | undefined;
  /** A batch's options as given, which come back in each `request`. */
  readonly batchOptions?: RequestOptions | undefined;
  /** Fails the request with this. */
  readonly fault?: Fault | undefined;
  /** The submitter waits for room in the queue by itself, so `maxQueued` need not refuse it. */
  readonly paced?: boolean | undefined;
  /** Gives no ticket to a request that would have to wait. */
  readonly onlyIfRoom?: boolean | undefined;
}

export const CLOSED: Fault = { code: 'CLIENT_CLOSED', message: 'the client is closed' };

/** Takes requests in and sees that each ends exactly once: every ending passes through `end()`. */
export class Engine implements TicketOwner, TransferOwner {
  readonly clock = new SystemClock();
  readonly pool: Pool;
  readonly scheduler: Scheduler<Request>;
  readonly reporter: Reporter;
  readonly defaults: Settings;
  /** The unfinished requests. */
  readonly roster = new LinkedList<Request>();
  running = 0;
  closed = false;
  private readonly settings: ClientSettings;
  private readonly byKey = new Map<unknown, Request>();
  private submitted = 0;
  /** Requests that have ended, and whose events are yet to come. */
  private readonly unannounced = new Set<Ticket>();
  private announcing: NodeJS.Immediate | undefined;
  private idleWaiters: (() => void)[] = [];
  private idleDue = false;
  /** Whether a request has come, before closing, since the last `idle` event. */
  private wasBusy = false;

  constructor(settings: ClientSettings, defaults: Settings, emitter: Emitter) {
    this.settings = settings;
    this.defaults = defaults;
    this.pool = new Pool(settings);
    try {
      if (defaults.tls) this.pool.tlsConnectors.get(defaults.tls, settings.http2 ? 'http2' : 'http1');
    } catch (cause) {
      throw new TypeError(messageOf(cause), { cause });
    }
    this.reporter = new Reporter(emitter, settings.debug);
    this.scheduler = new Scheduler(this.clock, settings, (ticket, now) => {
      (ticket.work ??= new Transfer(this, ticket, now)).run(now);
    });
  }

  get queued(): number {
    return this.roster.size - this.running;
  }

  get isQueueFull(): boolean {
    return this.queued >= this.settings.maxQueued;
  }

  isAnnounced(ticket: Ticket): boolean {
    return !this.unannounced.has(ticket);
  }

  /** Neither throws nor emits. */
  submit(input: unknown, options: unknown): Request;
  submit(input: unknown, options: unknown, how: Submission): Request | undefined;
  submit(input: unknown, options: unknown, how?: Submission): Request | undefined {
    const base = how?.base ?? this.defaults;
    let given: string | object = { url: input };
    let plan: Plan | undefined;
    let fault = how?.fault ?? (this.closed ? CLOSED : undefined);
    try {
      given = how?.batchOptions ? presentInBatch(input, how.batchOptions) : presentRequest(input, options);
      plan = readRequest(input, options, base, this.settings.dispatcher !== undefined);
    } catch (error) {
      fault ??= { code: 'INVALID_REQUEST', message: messageOf(error), cause: error };
      releaseStreamsOf(given);
    }
    plan ??= { href: '', settings: base };
    const { settings } = plan;
    if (settings.signal || settings.fetchRequest) fault ??= abortOf(settings);
    const host = fault ? '' : hostOf(plan.href);
    if (how?.onlyIfRoom && !fault && !this.scheduler.hasRoom(host)) return undefined;

    const ticket: Request = new Ticket(this, given, plan, ++this.submitted, this.clock.now(), how?.collector);
    this.roster.add(ticket);
    this.wasBusy ||= !this.closed;
    fault ??= this.admit(ticket, host, how?.paced ? Infinity : this.settings.maxQueued);
    if (fault) this.endQuietly(ticket, fault);
    return ticket;
  }

  cancel(ticket: Ticket, reason: unknown, message = 'cancelled'): boolean {
    const outcome = this.end(ticket as Request, undefined, { code: 'CANCELLED', message, cause: reason });
    if (!outcome) return false;
    this.announce(ticket, outcome);
    this.scheduler.fill();
    return true;
  }

  finish(ticket: Ticket, response: ReceivedResponse | undefined, fault: Fault | undefined): void {
    const outcome = this.end(ticket as Request, response, fault);
    if (!outcome) return;
    // Listeners go first: they may pause the client, or add something more urgent than what is waiting.
    this.scheduler.advance(() => this.announce(ticket, outcome));
  }

  whenIdle(): Promise<void> {
    return this.isIdle && !this.idleDue
      ? Promise.resolve()
      : new Promise((resolve) => this.idleWaiters.push(resolve));
  }

  private get isIdle(): boolean {
    return this.roster.size === 0 && this.unannounced.size === 0;
  }

  private admit(ticket: Request, host: string, maxQueued: number): Fault | undefined {
    const { settings } = ticket;
    const { replaces } = settings;
    if (replaces !== undefined) {
      const earlier = this.byKey.get(replaces);
      if (earlier)
        this.endQuietly(earlier, { code: 'CANCELLED', message: 'cancelled by a newer request (replaces)' });
      this.byKey.set(replaces, ticket);
    }
    // A slot may have come free in the listener that we are called from; what waits gets it first.
    if (this.queued > maxQueued) this.scheduler.fill();
    if (this.queued > maxQueued && !this.scheduler.hasRoom(host)) {
      return { code: 'QUEUE_FULL', message: `${maxQueued} requests are already waiting (maxQueued)` };
    }
    if (settings.signal || settings.fetchRequest) {
      try {
        for (const signal of signalsOf(settings)) {
          watchSignal(signal, ticket, (reason) => this.cancel(ticket, reason, BY_SIGNAL));
        }
      } catch (cause) {
        return {
          code: 'INVALID_REQUEST',
          message: `signal cannot be listened to: ${messageOf(cause)}`,
          cause,
        };
      }
    }
    this.reporter.log?.(ticket, `queued ${methodOf(settings)} ${printableUrl(ticket.href)}`);
    this.scheduler.add(ticket, host);
    return undefined;
  }

  /** Ends a request from inside `request()`, which must return before anything is emitted. */
  private endQuietly(ticket: Request, fault: Fault): void {
    // Not a microtask: a listener that submits again on each refusal would then starve timers and I/O.
    this.unannounced.add(ticket);
    if (!this.announcing) this.announcing = setImmediate(() => this.announceQuietEnds());
    this.end(ticket, undefined, fault);
    this.scheduler.fill();
  }

  private announceQuietEnds(): void {
    this.announcing = undefined;
    for (const ticket of Array.from(this.unannounced)) {
      this.unannounced.delete(ticket);
      this.announce(ticket, ticket.outcome!);
    }
  }

  /** Returns undefined if the request had ended already. */
  private end(
    ticket: Request,
    response: ReceivedResponse | undefined,
    fault: Fault | undefined,
  ): Outcome | undefined {
    if (ticket.outcome) return undefined;
    const { work, settings, request } = ticket;
    const stats = work?.stats ?? emptyStats();
    if (ticket.place === 'waiting' || ticket.place === 'granted')
      stats.queueTime += this.clock.now() - ticket.queuedAt;
    const outcome: Outcome = fault
      ? { request, error: requestError(ticket, fault, stats, response ?? work?.response), stats }
      : { request, response: response!, stats };

    // Our own state is made whole first, because closing the caller's streams runs the caller's code.
    ticket.outcome = outcome;
    ticket.work = undefined;
    this.roster.remove(ticket);
    this.scheduler.release(ticket);
    if (settings.replaces !== undefined && this.byKey.get(settings.replaces) === ticket) {
      this.byKey.delete(settings.replaces);
    }
    if (settings.signal || settings.fetchRequest)
      for (const signal of signalsOf(settings)) unwatchSignal(signal, ticket);
    work?.stop();
    settings.upload?.dispose();
    if (fault) releaseStream(settings.sink);
    return outcome;
  }

  private announce(ticket: Ticket, outcome: Outcome): void {
    const { reporter } = this;
    const { error } = outcome;
    reporter.log?.(
      ticket,
      error ? `${error.code}: ${error.message}` : `done in ${outcome.stats.totalTime.toFixed(1)} ms`,
    );
    if (error) reporter.emit(error.code === 'CANCELLED' ? 'cancel' : 'error', error);
    else reporter.emit('response', outcome);
    ticket.collector?.collect(outcome, ticket);
    ticket.settlePromise();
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

const BY_SIGNAL = 'cancelled by its signal';

function signalsOf({ signal, fetchRequest }: Settings): SignalLike[] {
  return [signal, fetchRequest?.signal].filter((each) => each !== undefined);
}

export function abortOf(settings: Settings): Fault | undefined {
  const signal = signalsOf(settings).find((each) => each.aborted);
  return signal && { code: 'CANCELLED', message: BY_SIGNAL, cause: signal.reason };
}

/** A request that could not be read still took over its streams. */
function releaseStreamsOf(given: string | object): void {
  try {
    const { body, sink } = given as RequestOptions;
    if (!(Symbol.toStringTag in Object(given))) releaseStream(body);
    releaseStream(sink);
  } catch {
    // A getter that throws has been reported as the request's fault.
  }
}
