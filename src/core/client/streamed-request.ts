import { BodyStream, type BodyStreamOwner } from '../../node/body/body-stream.js';
import { DEFAULT_MEMORY_LIMIT } from '../body/memory-writer.js';
import type { BodyTarget, BodyWriter, WriterListener } from '../body/writer.js';
import type { Outcome, StreamResult } from '../types/outcome.js';
import type { RequestError } from '../types/request.js';
import type { HttpResponse } from '../messages/response.js';
import { afterRealDelay, nextTurn, soon } from '../../node/primitives/timers.js';
import { currentTimers } from '../../node/primitives/time.js';
import type { Alarm, Sleeper } from '../scheduling/clock.js';
import type { Engine, Submission } from './engine.js';
import type { Collector, RequestHandle } from './handle.js';
import { unwatchSignal, watchSignal } from './signals.js';
import type { Transfer } from '../chain/transfer.js';

/** How long a body keeps its slot before its first read. A caller may have a file to open first. */
const FIRST_READ_GRACE = 100;
/** How long it keeps it between reads. */
const LONGEST_PAUSE = 1000;

/** Hears one of `onHead` and `onFailure`. */
export interface HeadListener {
  onHead(result: StreamResult): void;
  onFailure(error: RequestError): void;
}

/**
 * A request whose caller gets the response at its head, and reads the body as it comes: what `client.stream` and
 * `client.fetch` share. A body that nobody is reading gives up its slot, and takes one again when it is read.
 */
export class StreamedRequest implements BodyTarget, BodyStreamOwner, Collector, Sleeper {
  readonly offset = 0;
  readonly handle: RequestHandle<Transfer>;
  private readonly engine: Engine;
  /** Let go once it has been answered, since its promise holds the body. */
  private listener: HeadListener | undefined;
  private body: BodyStream | undefined;
  private readAt: number | undefined;
  private alarm: Alarm | undefined;
  private reads = 0;
  /** Until the caller can have the body, it could not hear of its failure. */
  private handover: Promise<unknown> | undefined;

  constructor(
    engine: Engine,
    input: unknown,
    options: unknown,
    how: Pick<Submission, 'base' | 'fixed'>,
    listener: HeadListener,
  ) {
    this.engine = engine;
    this.listener = listener;
    const fixed = { ...how.fixed, bodyTarget: this };
    this.handle = engine.submit(input, options, { base: how.base, fixed, collector: this })!;
  }

  get committed(): boolean {
    return this.body !== undefined;
  }

  resumeHeaders(): undefined {}

  startsOver(): boolean {
    return false;
  }

  accepts(): boolean {
    return true;
  }

  open(response: HttpResponse, _decoded: boolean, limit: number, writerListener: WriterListener): BodyWriter {
    const { listener, handle } = this;
    const transfer = handle.transfer!;
    const body = (this.body = new BodyStream(this));
    const answer = (): void =>
      listener?.onHead({ request: handle.request, response, body, stats: transfer.stats });
    this.listener = undefined;
    // The caller's next request may follow at once, and must find this response's cookies in the jar.
    const recorded = transfer.completeHead();
    if (!recorded) answer();
    this.handover = (recorded?.then(answer) ?? Promise.resolve()).then(() => (this.handover = undefined));
    // Most bodies arrive with their head, and need no watching.
    soon(() => handle.outcome || this.watch());
    return body.writer(limit, writerListener);
  }

  close(error: Error | undefined): void {
    this.engine.clock.clear(this.alarm);
    if (!this.body) return;
    unwatchSignal(this.engine.closing, this);
    if (!error) return;
    const destroy = (): unknown => this.body!.destroy(error);
    if (this.handover) void this.handover.then(() => nextTurn(destroy));
    else destroy();
  }

  collect({ error }: Outcome): void {
    if (error) this.listener?.onFailure(error);
    this.listener = undefined;
  }

  onRead(): void {
    const { handle, engine } = this;
    if (handle.outcome) return;
    this.readAt = engine.clock.now();
    engine.scheduler.park(handle, false);
    this.alarm ??= engine.clock.set(this.readAt + LONGEST_PAUSE, this);
    if (!currentTimers().fake) return;
    const reads = ++this.reads;
    afterRealDelay(LONGEST_PAUSE, () => reads !== this.reads || this.body!.awaited || this.park());
  }

  onDestroy(reason: Error | null): void {
    this.handle.cancel(reason ?? undefined);
  }

  wake(now: number): void {
    const { clock } = this.engine;
    const due = (this.body!.awaited ? now : this.readAt!) + LONGEST_PAUSE;
    this.alarm = due > now ? clock.set(due, this) : undefined;
    if (!this.alarm) this.park();
  }

  private watch(): void {
    const checkRead = (): void => {
      if (this.readAt === undefined) this.park();
    };
    // By the real clock, or a test with fake timers would wait for the slot forever.
    if (this.readAt === undefined) afterRealDelay(FIRST_READ_GRACE, checkRead, true);
  }

  private park(): void {
    const { handle, engine, body } = this;
    if (handle.outcome) return;
    engine.scheduler.park(handle, true);
    // `close()` waits for the request, whose caller may never read it, or only afterwards.
    const finish = (): void => body!.readAhead(DEFAULT_MEMORY_LIMIT);
    if (engine.closing.aborted) finish();
    else watchSignal(engine.closing, this, () => handle.place === 'parked' && finish());
  }
}
