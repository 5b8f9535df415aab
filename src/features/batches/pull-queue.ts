import type { Handle, Outcome } from '../../kernel/types/outcome.js';
import type { RequestInput, RequestOptions } from '../../kernel/types/request.js';
import { checkDuration, checkFields } from '../../kernel/options/checks.js';
import type { Alarm, Clock } from '../../kernel/scheduling/clock.js';
import type { Submission } from '../../kernel/kernel.js';
import type { RequestHandle } from '../../kernel/handle.js';
import { Fifo } from '../../kernel/collections/fifo.js';
import { Outstanding, Ticket } from './outstanding.js';

/** Requests go in at any time, and their outcomes are taken out as they finish. Iteration ends when it is empty. */
export interface PullQueue<Context = unknown, Only = unknown> extends AsyncIterable<Outcome<Context>> {
  /** Like `client.request()`. The outcome also waits here until it is taken. */
  add(input: RequestInput<Context, Only>, options?: RequestOptions<Context> & Only): Handle<Context>;
  /** Like `add`, but adds nothing and returns undefined if the request would have to wait for a slot. */
  tryAdd(
    input: RequestInput<Context, Only>,
    options?: RequestOptions<Context> & Only,
  ): Handle<Context> | undefined;
  /** Of this queue's requests alone. `ready` have ended and are not yet taken; `total` is the sum. */
  readonly counts: { queued: number; running: number; ready: number; total: number };
  /** Takes an outcome if one is ready. Nothing finishes while a loop calls this without awaiting. */
  poll(): Outcome<Context> | undefined;
  /** Takes the next outcome. Undefined if the queue is empty, or if none came within `timeout` milliseconds. */
  next(options?: { timeout?: number | undefined }): Promise<Outcome<Context> | undefined>;
  /** Cancels the unfinished requests, and returns every outcome not yet taken. Later requests fail. */
  close(): Outcome<Context>[];
}

type Submit = (input: unknown, options: unknown, how: Omit<Submission, 'base'>) => RequestHandle | undefined;

const QUEUE_CLOSED = { code: 'CLIENT_CLOSED', message: 'the queue is closed' } as const;

export class OutcomeQueue implements PullQueue {
  private readonly submit: Submit;
  private readonly clock: Clock;
  private readonly unfinished = new Outstanding((outcome) => this.collect(outcome));
  private readonly ready = new Fifo<Outcome>();
  private readonly readers = new Set<(outcome?: Outcome) => void>();
  private closed = false;

  constructor(submit: Submit, clock: Clock) {
    this.submit = submit;
    this.clock = clock;
  }

  get counts(): PullQueue['counts'] {
    const { unfinished, ready } = this;
    const { running } = unfinished;
    return {
      queued: unfinished.size - running,
      running,
      ready: ready.size,
      total: unfinished.size + ready.size,
    };
  }

  add(input: RequestInput, options?: RequestOptions): Handle {
    return this.send(input, options, false)!;
  }

  tryAdd(input: RequestInput, options?: RequestOptions): Handle | undefined {
    return this.send(input, options, true);
  }

  poll(): Outcome | undefined {
    return this.ready.shift();
  }

  async next(options: { timeout?: number | undefined } = {}): Promise<Outcome | undefined> {
    const timeout = checkDuration(
      'timeout',
      checkFields('options', options, ['timeout']).timeout ?? Infinity,
    );
    if (this.ready.size > 0 || this.unfinished.size === 0) return this.poll();
    return new Promise((resolve) => {
      let alarm: Alarm | undefined;
      const reader = (outcome?: Outcome): void => {
        this.readers.delete(reader);
        this.clock.clear(alarm);
        resolve(outcome);
      };
      this.readers.add(reader);
      if (timeout < Infinity) alarm = this.clock.set(this.clock.now() + timeout, { wake: () => reader() });
    });
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Outcome> {
    for (let outcome = await this.next(); outcome; outcome = await this.next()) yield outcome;
  }

  close(): Outcome[] {
    const ready = this.ready.drain();
    this.closed = true;
    const handles = this.unfinished.cancel();
    for (const reader of this.readers) reader();
    return ready.concat(handles.map((handle) => handle.outcome!));
  }

  private collect(outcome: Outcome): void {
    const [reader] = this.readers;
    if (reader) reader(outcome);
    else this.ready.push(outcome);
    if (this.unfinished.size === 0) for (const other of this.readers) other();
  }

  private send(input: unknown, options: unknown, onlyIfRoom: boolean): RequestHandle | undefined {
    const fault = this.closed ? QUEUE_CLOSED : undefined;
    const ticket = new Ticket(this.unfinished);
    const handle = this.submit(input, options, { collector: ticket, onlyIfRoom, fault });
    if (handle && !this.closed) this.unfinished.add(ticket, handle);
    return handle;
  }
}
