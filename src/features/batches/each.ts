import { Fifo } from '../../kernel/collections/fifo.js';
import { ignore } from '../../kernel/errors.js';
import type { RequestHandle } from '../../kernel/handle.js';
import { refuse } from '../../kernel/options/checks.js';
import type { ReadSubmission } from '../../kernel/options/request.js';
import { type Alarm, soon } from '../../kernel/scheduling/clock.js';
import { hasMethods } from '../../kernel/shapes.js';
import { unwatchSignal, watchSignal } from '../../kernel/signals.js';
import type { SignalLike } from '../../kernel/types/options.js';
import type { Outcome } from '../../kernel/types/outcome.js';
import type { RequestOptions } from '../../kernel/types/request.js';
import { AsyncScope } from '../../platform.js';
import type { Batch } from './batch.js';
import { Outstanding, Ticket } from './outstanding.js';
import { keyOfInput, ReadAhead } from './read-ahead.js';

/** The options of `each`: request options for all its inputs, and three of its own. */
export interface EachOptions<Context = unknown> extends RequestOptions<Context> {
  /** Yield in input order, not as requests finish. Default false. */
  ordered?: boolean | undefined;
  /**
   * The most inputs that are sent and whose outcomes are not yet taken. Default: twice `maxConcurrency`, or 1024 if
   * that has no limit, and inputs that wait for their own host do not keep those for other hosts out.
   */
  window?: number | undefined;
  /**
   * Once it is aborted, no more inputs are read. Requests that have not started, or that a quota or an outage holds for
   * long, are cancelled, and the others finish. The loop gets an outcome for each input read, and ends without an error.
   */
  drain?: SignalLike | undefined;
}

export interface Window {
  size(): number;
  /** Whether inputs are read past it, to find work for other keys. */
  readonly stretches: boolean;
}

/** How long a drain waits for an input that the source is just making. It may never come. */
const LAST_PULL = 1000;
const DRAINED = 'it had not started when its batch was drained';
/** A drain waits no longer than this for a server to take a request again. */
const LONGEST_HOLD = 2000;
const HELD = 'its server was holding it back when its batch was drained';
/** How far inputs are read ahead: in all, and in the bytes of their bodies. */
const MOST_INPUTS = 10_000;
const MOST_BYTES = 64 * 1024 * 1024;

type Step = IteratorResult<Outcome, undefined>;

const DONE: Step = { done: true, value: undefined };

/**
 * Outcomes as they finish. It is no async generator, because one of those could not yield while it waits for
 * its source, nor be left while it waits at all.
 */
export class OutcomeIterator implements AsyncIterableIterator<Outcome> {
  private readonly batch: Batch;
  private readonly inputs: Iterable<unknown> | AsyncIterable<unknown>;
  private readonly ordered: boolean;
  private readonly window: Window;
  private readonly unfinished = new Outstanding(
    (_outcome, ticket) => this.collect(ticket),
    (ticket) => this.onRunning(ticket),
  );
  private readonly ahead = new ReadAhead();
  private readonly drain: SignalLike | undefined;
  private isDrained = false;
  private isCancelDue = false;
  /** Set while a drain waits for the source. */
  private lastPull: Alarm | undefined = undefined;
  /** What is yielded next. Requests join when they finish or, if ordered, when they are sent. */
  private readonly line = new Fifo<Ticket>();
  private readonly readers = new Fifo<{ resolve(step: Step): void; reject(error: unknown): void }>();
  /** Inputs are pulled as others finish, but belong to the async context of whoever called `each`. */
  private readonly scope = new AsyncScope('multiclient');
  /** Set from the first `next()` until the source has ended or been left. */
  private source: Iterator<unknown> | AsyncIterator<unknown> | undefined;
  private started = false;
  private isUpdateDue = false;
  private pulling = false;
  private untaken = 0;
  /** To be thrown once the line is empty. */
  private failure: { error: unknown } | undefined;
  private unwatch: (() => void) | undefined;

  constructor(
    batch: Batch,
    inputs: unknown,
    ordered: boolean,
    window: Window,
    drain: SignalLike | undefined,
  ) {
    if (!hasMethods<Iterable<unknown>>(inputs, Symbol.iterator) && !isAsync(inputs)) {
      refuse('inputs', 'an array, or another sync or async iterable', inputs);
    }
    this.batch = batch;
    this.inputs = inputs;
    this.ordered = ordered;
    this.window = window;
    this.drain = drain;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step> {
    return new Promise((resolve, reject) => {
      if (!this.started) this.start();
      this.readers.push({ resolve, reject });
      this.update();
    });
  }

  async return(): Promise<Step> {
    this.started = true;
    // A source that is busy with a pull would not answer before that ends, which may be never.
    const waiting = this.pulling;
    const left = this.leaveSource();
    this.endLastPull();
    this.sendHeld();
    this.unfinished.cancel();
    this.line.drain();
    this.untaken = 0;
    this.failure = undefined;
    this.update();
    if (waiting) left.catch(ignore);
    else await left;
    return DONE;
  }

  private collect(ticket: Ticket): void {
    if (!ticket.hasStarted) this.ahead.onStart(ticket.key);
    this.ahead.onEnd(ticket.key);
    if (!this.ordered) this.line.push(ticket);
    this.update();
  }

  /** Its start may make its key's next input due, and its waiting again may have made room. */
  private onRunning(ticket: Ticket): void {
    if (this.isDrained) this.cancelHeldSoon();
    const isFirst = !ticket.hasStarted;
    ticket.hasStarted = true;
    if (isFirst) this.ahead.onStart(ticket.key);
    const mayMove = isFirst ? this.ahead.hasDue : ticket.isOutstanding && !ticket.handle.outcome;
    if (!mayMove || this.isUpdateDue || !this.window.stretches) return;
    this.isUpdateDue = true;
    soon(() => ((this.isUpdateDue = false), this.update()));
  }

  private start(): void {
    const { inputs, drain } = this;
    this.started = true;
    this.source = isAsync(inputs) ? inputs[Symbol.asyncIterator]() : inputs[Symbol.iterator]();
    if (drain?.aborted) this.onDrain();
    else if (drain) watchSignal(drain, this, () => this.onDrain());
  }

  private onDrain(): void {
    const { clock } = this.batch;
    this.isDrained = true;
    if (this.pulling && this.source)
      this.lastPull = clock.set(clock.now() + LAST_PULL, { wake: () => (this.endLastPull(), this.update()) });
    this.scope.runInAsyncScope(() => this.leaveSource()).catch(ignore);
    const waiting = this.unfinished
      .toArray()
      .flatMap(({ hasStarted, handle }) => (hasStarted && !isUnsent(handle) ? [] : [handle]));
    for (const handle of [...waiting, ...this.sendHeld()]) handle.cancel(DRAINED);
    this.cancelHeldSoon();
    this.update();
  }

  /** Not at once: a request that has just given up its slot has yet to begin its wait. */
  private cancelHeldSoon(): void {
    if (this.isCancelDue) return;
    this.isCancelDue = true;
    this.batch.clock.nextTurn(() => {
      this.isCancelDue = false;
      for (const { handle } of this.unfinished.toArray()) if (isHeld(handle)) handle.cancel(HELD);
    });
  }

  private endLastPull(): void {
    this.batch.clock.clear(this.lastPull);
    this.lastPull = undefined;
  }

  /** The one place where anything moves: outcomes to readers, then inputs into the room that this made. */
  private update(): void {
    const { readers, line } = this;
    while (readers.size > 0 && line.first && !line.first.isOutstanding) {
      this.untaken--;
      readers.shift()!.resolve({ done: false, value: line.shift()!.handle.outcome! });
    }
    this.checkObstacle();
    if (this.source || this.ahead.size > 0) this.scope.runInAsyncScope(() => this.fill());
    this.watchWhile(this.source !== undefined && readers.size > 0 && this.unfinished.size === 0);
    if (this.source || this.lastPull || this.untaken + this.ahead.size > 0) return;
    if (this.drain) unwatchSignal(this.drain, this);
    if (readers.size === 0) return;
    if (this.failure) readers.shift()!.reject(this.failure.error);
    this.failure = undefined;
    for (const reader of readers.drain()) reader.resolve(DONE);
  }

  /** Only while a reader waits for the source alone, so that the client does not keep an abandoned iterator. */
  private watchWhile(needed: boolean): void {
    if (!needed) this.unwatch?.();
    this.unwatch = needed ? (this.unwatch ?? this.batch.watch(() => this.update())) : undefined;
  }

  private checkObstacle(): void {
    // Every entry of an array gets its outcome. A lazy source may be endless, and would fail without end.
    const obstacle = this.source && !Array.isArray(this.inputs) ? this.batch.obstacle() : undefined;
    if (!obstacle) return;
    this.failure = { error: obstacle };
    this.scope.runInAsyncScope(() => this.leaveSource()).catch(ignore);
  }

  /** Outcomes that have not been taken always count toward the window. Requests that wait for their own keys may not. */
  private fill(): void {
    const { batch, ahead, unfinished, window } = this;
    let blocked: number | undefined;
    // With none of its own outstanding, nothing would wake it when the queue has room.
    while (unfinished.size === 0 || !batch.isQueueFull()) {
      const isInWindow = this.untaken < window.size();
      if (!isInWindow) {
        if (!window.stretches || !batch.hasSpareSlot()) return;
        blocked ??= Math.min(ahead.blocked(batch), unfinished.size - unfinished.running);
        if (this.untaken - blocked >= window.size()) return;
      }
      const mayRead = this.untaken + ahead.size < MOST_INPUTS && unfinished.bytes + ahead.bytes < MOST_BYTES;
      const { untaken } = this;
      if (isInWindow ? ahead.size > 0 : ahead.hasDue) this.send(ahead.take());
      else if (this.source && !this.pulling && (isInWindow || mayRead)) this.pull();
      else return;
      // What has been sent may be blocked too.
      if (blocked !== undefined && this.untaken > untaken && this.untaken - blocked >= window.size())
        blocked = undefined;
    }
  }

  private pull(): void {
    this.pulling = true;
    try {
      const step = this.source!.next();
      if (isAsync(this.inputs)) void this.await(step);
      else this.accept(step as IteratorResult<unknown>);
    } catch (error) {
      this.onSourceError(error);
      this.update();
    }
  }

  private async await(step: IteratorResult<unknown> | Promise<IteratorResult<unknown>>): Promise<void> {
    try {
      this.accept(await step);
    } catch (error) {
      this.onSourceError(error);
    }
    this.update();
  }

  private accept(step: IteratorResult<unknown>): void {
    const { ahead, lastPull } = this;
    this.pulling = false;
    this.endLastPull();
    if (!this.source && !lastPull) return;
    if (step.done) return (this.source = undefined);
    const read = this.batch.read(step.value);
    const key = keyOfInput(read);
    if (this.isDrained) this.send(read).cancel(DRAINED);
    else if (this.window.stretches && this.untaken >= this.window.size() && ahead.isBehind(key))
      ahead.hold(key, read);
    else this.send(read);
  }

  private send(read: ReadSubmission): RequestHandle {
    const ticket = new Ticket(this.unfinished);
    this.ahead.onSend((ticket.key = keyOfInput(read)));
    this.unfinished.add(ticket, this.batch.send(read, ticket));
    this.untaken++;
    if (this.ordered) this.line.push(ticket);
    return ticket.handle;
  }

  /** For inputs that are about to be cancelled: each still ends in an event, and has its streams closed. */
  private sendHeld(): RequestHandle[] {
    return this.scope.runInAsyncScope(() =>
      Array.from({ length: this.ahead.size }, () => this.send(this.ahead.take())),
    );
  }

  /** What has finished is still yielded, and then the error is thrown. */
  private onSourceError(error: unknown): void {
    this.pulling = false;
    this.endLastPull();
    if (!this.source) return;
    this.sendHeld();
    this.source = undefined;
    this.failure = { error };
    for (const ticket of this.line.drain()) if (!ticket.isOutstanding) this.line.push(ticket);
    this.untaken = this.line.size;
    this.unfinished.cancel(error);
  }

  private async leaveSource(): Promise<void> {
    const { source } = this;
    this.source = undefined;
    // Its iterator would close it only after the pending read.
    if (
      source &&
      this.pulling &&
      hasMethods<{ pipe(): void; destroy(): void }>(this.inputs, 'pipe', 'destroy')
    )
      this.inputs.destroy();
    await source?.return?.();
  }
}

/** A request may have had a slot and given it back at once, to wait for a token or for shared limits. */
function isUnsent({ waiting, call }: RequestHandle): boolean {
  return waiting !== undefined && waiting.reason !== 'backoff' && !call?.wasSent && !call?.lastResponse;
}

function isHeld({ waiting }: RequestHandle): boolean {
  return waiting?.reason === 'outage' || (waiting?.reason === 'quota' && (waiting.wait ?? 0) > LONGEST_HOLD);
}

function isAsync(inputs: unknown): inputs is AsyncIterable<unknown> {
  return (
    typeof (inputs as Partial<AsyncIterable<unknown>> | null | undefined)?.[Symbol.asyncIterator] ===
    'function'
  );
}
