import { AsyncScope } from '../../platform.js';
import { Fifo } from '../../kernel/collections/fifo.js';
import { ignore } from '../../kernel/errors.js';
import { refuse } from '../../kernel/options/checks.js';
import { hasMethods } from '../../kernel/shapes.js';
import { soon } from '../../kernel/scheduling/clock.js';
import type { Outcome } from '../../kernel/types/outcome.js';
import type { RequestOptions } from '../../kernel/types/request.js';
import type { Batch } from './batch.js';
import { Outstanding, Ticket } from './outstanding.js';

/** The options of `each`: request options for all its inputs, and two of its own. */
export interface EachOptions<Context = unknown> extends RequestOptions<Context> {
  /** Yield in input order, not as requests finish. Default false. */
  ordered?: boolean | undefined;
  /**
   * The most inputs that are pulled and whose outcomes are not yet taken.
   * Default: twice `maxConcurrency`, or 1024 if that has no limit, and more while inputs wait for their own host.
   */
  window?: number | undefined;
}

export interface Window {
  size(): number;
  /** Whether inputs that wait for their own key, while slots are free, are left out of it. */
  readonly stretches: boolean;
}

/** How far a window stretches: in inputs, and in the bytes of their bodies. */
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
    () => this.updateSoon(),
  );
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

  constructor(batch: Batch, inputs: unknown, ordered: boolean, window: Window) {
    if (!hasMethods<Iterable<unknown>>(inputs, Symbol.iterator) && !isAsync(inputs)) {
      refuse('inputs', 'an array, or another sync or async iterable', inputs);
    }
    this.batch = batch;
    this.inputs = inputs;
    this.ordered = ordered;
    this.window = window;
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
    if (!this.ordered) this.line.push(ticket);
    this.update();
  }

  /** A request has given up its slot to wait for its key, which may have made room. */
  private updateSoon(): void {
    if (this.isUpdateDue || !this.window.stretches || !this.source) return;
    this.isUpdateDue = true;
    soon(() => ((this.isUpdateDue = false), this.update()));
  }

  private start(): void {
    const { inputs } = this;
    this.started = true;
    this.source = isAsync(inputs) ? inputs[Symbol.asyncIterator]() : inputs[Symbol.iterator]();
  }

  /** The one place where anything moves: outcomes to readers, then inputs into the room that this made. */
  private update(): void {
    const { readers, line } = this;
    while (readers.size > 0 && line.first && !line.first.isOutstanding) {
      this.untaken--;
      readers.shift()!.resolve({ done: false, value: line.shift()!.handle.outcome! });
    }
    this.checkObstacle();
    if (this.hasRoom) this.scope.runInAsyncScope(() => this.pull());
    this.watchWhile(this.source !== undefined && readers.size > 0 && this.unfinished.size === 0);
    if (this.source || this.untaken > 0 || readers.size === 0) return;
    if (this.failure) readers.shift()!.reject(this.failure.error);
    this.failure = undefined;
    for (const reader of readers.drain()) reader.resolve(DONE);
  }

  /** Only while a reader waits for the source alone, so that the client does not keep an abandoned iterator. */
  private watchWhile(needed: boolean): void {
    if (!needed) this.unwatch?.();
    this.unwatch = needed ? (this.unwatch ?? this.batch.watch(() => this.update())) : undefined;
  }

  private get hasRoom(): boolean {
    const { unfinished, untaken, window } = this;
    if (!this.source || this.pulling) return false;
    if (untaken < window.size()) return true;
    if (!window.stretches || untaken >= MOST_INPUTS || unfinished.bytes >= MOST_BYTES) return false;
    return untaken - this.batch.waitingForKeys(unfinished.size - unfinished.running) < window.size();
  }

  private checkObstacle(): void {
    // Every entry of an array gets its outcome. A lazy source may be endless, and would fail without end.
    const obstacle = this.source && !Array.isArray(this.inputs) ? this.batch.obstacle() : undefined;
    if (!obstacle) return;
    this.failure = { error: obstacle };
    this.scope.runInAsyncScope(() => this.leaveSource()).catch(ignore);
  }

  private pull(): void {
    while (this.hasRoom) {
      // With none of its own outstanding, nothing would wake it when there is room.
      if (this.unfinished.size > 0 && this.batch.isQueueFull()) break;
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
    this.pulling = false;
    if (!this.source) return;
    if (step.done) return (this.source = undefined);
    const ticket = new Ticket(this.unfinished);
    this.unfinished.add(ticket, this.batch.submit(step.value, ticket, true));
    this.untaken++;
    if (this.ordered) this.line.push(ticket);
  }

  /** What has finished is still yielded, and then the error is thrown. */
  private onSourceError(error: unknown): void {
    this.pulling = false;
    if (!this.source) return;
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

function isAsync(inputs: unknown): inputs is AsyncIterable<unknown> {
  return (
    typeof (inputs as Partial<AsyncIterable<unknown>> | null | undefined)?.[Symbol.asyncIterator] ===
    'function'
  );
}
