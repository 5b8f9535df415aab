import { AsyncResource } from 'node:async_hooks';
import type { PullQueue } from '../index.js';
import { abortError, onAbort } from './abort.js';
import { ApiError } from './api-error.js';
import type { AnyHandlers, CallArguments, PayloadArgument, ValueOf } from './handlers.js';
import { type CallOptions, readCallOptions } from './options.js';

/** How a queued call ended. Checking `name` and `error` narrows it. */
export type ApiOutcome<H = AnyHandlers> = {
  [Name in keyof H & string]: { name: Name; payload: PayloadArgument<H[Name]>[0] } & (
    { value: ValueOf<H[Name]>; error?: undefined } | { error: ApiError; value?: undefined }
  );
}[keyof H & string];

/** Calls go in at any time, and their outcomes are taken out as they finish. Iteration ends when it is empty. */
export interface ApiQueue<H = AnyHandlers> extends AsyncIterable<ApiOutcome<H>> {
  /** Starts a call, or queues it behind this queue's limit and the client's. */
  add<Name extends keyof H & string>(name: Name, ...rest: CallArguments<H[Name]>): void;
  /** Starts no more calls until `resume()`. Those that have started go on. */
  pause(): void;
  /** Undoes `pause()`. */
  resume(): void;
  /** `ready` have ended and are not yet taken; `total` is the sum. */
  readonly counts: PullQueue['counts'];
  /** Takes an outcome if one is ready. */
  poll(): ApiOutcome<H> | undefined;
  /** Takes the next outcome. Undefined if the queue is empty, or if none came within `timeout` milliseconds. */
  next(options?: { timeout?: number | undefined }): Promise<ApiOutcome<H> | undefined>;
  /** Gives up the unfinished calls as `TRANSPORT_FAILED`, and returns every outcome not yet taken. */
  close(): ApiOutcome<H>[];
}

interface Call {
  readonly name: string;
  readonly payload: unknown;
}

export type Send = (name: string, payload: unknown, options: CallOptions) => Promise<unknown>;

export class CallQueue implements ApiQueue {
  private readonly send: Send;
  private readonly limit: number;
  /** The requests behind remote calls. Only its counts and `close()` are used. */
  private readonly requests: PullQueue | undefined;
  private readonly unfinished = new Set<Call>();
  /** Those of them that have not started, oldest first. */
  private readonly waiting = new Map<Call, { start(): void; unwatch(): void }>();
  /** Kept, because a new iterator would step over every entry that was deleted. */
  private readonly nextWaiting = this.waiting.entries();
  private readonly readers = new Set<(outcome?: ApiOutcome) => void>();
  /** Two stacks make a queue: outcomes are pushed on `arrived`, and popped off `ready`. */
  private arrived: ApiOutcome[] = [];
  private ready: ApiOutcome[] = [];
  private paused = false;
  private closed = false;

  constructor(send: Send, limit: number, requests?: PullQueue) {
    this.send = send;
    this.limit = limit;
    this.requests = requests;
  }

  get counts(): PullQueue['counts'] {
    const { size } = this.unfinished;
    const queued = this.waiting.size + (this.requests?.counts.queued ?? 0);
    const ready = this.arrived.length + this.ready.length;
    return { queued, running: size - queued, ready, total: size + ready };
  }

  add(name: string, payload?: unknown, ...rest: unknown[]): void {
    if (this.closed) throw closedError();
    const options = readCallOptions(rest);
    const call = { name, payload };
    const fail = (error: ApiError): void => this.finish(call, { ...call, error });
    // It may be started by another's end, but belongs to the async context of this call.
    const start = AsyncResource.bind(() => {
      this.send(name, payload, options).then((value) => this.finish(call, { ...call, value }), fail);
    });
    this.unfinished.add(call);
    if (options.signal?.aborted) return fail(abortError(options.signal));
    this.waiting.set(call, { start, unwatch: onAbort(options.signal, fail) });
    this.fill();
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.fill();
  }

  poll(): ApiOutcome | undefined {
    if (this.ready.length === 0) [this.ready, this.arrived] = [this.arrived.toReversed(), []];
    return this.ready.pop();
  }

  async next({ timeout = Infinity }: { timeout?: number | undefined } = {}): Promise<ApiOutcome | undefined> {
    if (typeof timeout !== 'number' || !(timeout >= 0)) {
      throw new TypeError('timeout must be a number of milliseconds, 0 or more');
    }
    const outcome = this.poll();
    if (outcome || this.unfinished.size === 0) return outcome;
    return new Promise((resolve) => {
      const reader = (taken?: ApiOutcome): void => {
        this.readers.delete(reader);
        clearTimeout(timer);
        resolve(taken);
      };
      const timer = timeout < 2 ** 31 ? setTimeout(reader, timeout) : undefined;
      this.readers.add(reader);
    });
  }

  async *[Symbol.asyncIterator](): AsyncIterator<ApiOutcome> {
    for (let outcome = await this.next(); outcome; outcome = await this.next()) yield outcome;
  }

  close(): ApiOutcome[] {
    const abandoned = Array.from(this.unfinished, (call) => ({ ...call, error: closedError() }));
    this.closed = true;
    this.unfinished.clear();
    for (const call of this.waiting.keys()) this.stopWaiting(call);
    this.requests?.close();
    for (const reader of this.readers) reader();
    return [...this.ready.splice(0).toReversed(), ...this.arrived.splice(0), ...abandoned];
  }

  private fill(): void {
    while (this.waiting.size > 0 && !this.paused && this.unfinished.size - this.waiting.size < this.limit) {
      const [call, waiting] = this.nextWaiting.next().value!;
      this.stopWaiting(call);
      waiting.start();
    }
  }

  private stopWaiting(call: Call): void {
    this.waiting.get(call)?.unwatch();
    this.waiting.delete(call);
  }

  private finish(call: Call, outcome: ApiOutcome): void {
    this.requests?.poll();
    this.stopWaiting(call);
    if (!this.unfinished.delete(call)) return;
    const [first] = this.readers;
    if (first) first(outcome);
    else this.arrived.push(outcome);
    if (this.unfinished.size === 0) this.readers.forEach((reader) => reader());
    this.fill();
  }
}

function closedError(): ApiError {
  return new ApiError('TRANSPORT_FAILED', 'The queue was closed');
}
