import { type BodyTarget, type BodyWriter, tooLarge, type WriterListener } from '../../kernel/body/writer.js';
import type { Call } from '../../kernel/chain/call.js';
import type { Slot } from '../../kernel/chain/slot.js';
import type { Collector, RequestHandle } from '../../kernel/handle.js';
import type { Kernel, Submission } from '../../kernel/kernel.js';
import type { HttpResponse } from '../../kernel/messages/response.js';
import { readSubmission } from '../../kernel/options/request.js';
import { type Alarm, type Sleeper, soon } from '../../kernel/scheduling/clock.js';
import type { Outcome } from '../../kernel/types/outcome.js';
import type { RequestError } from '../../kernel/types/request.js';
import { afterRealDelay, type Bytes, currentTimers, EMPTY_BODY, nextTurn } from '../../platform.js';
import { verifying } from '../integrity/index.js';
import { UnreadBodies, type UnreadBody } from '../unread/index.js';
import type { ResponseStream, StreamOwner } from './response-stream.js';
import type { StreamResult } from './types.js';
import { WebBody } from './web-body.js';

/** How long a body keeps its slot before its first read. A caller may have a file to open first. */
const FIRST_READ_GRACE = 100;
/** How long it keeps it between reads. */
const LONGEST_PAUSE = 1000;

/** Hears one of `onHead` and `onFailure`. */
export interface HeadListener {
  onHead(result: StreamResult, stream: ResponseStream): void;
  onFailure(error: RequestError): void;
}

/**
 * A request whose caller gets the response at its head, and reads the body as it comes: what `client.stream` and
 * `client.fetch` share. A body that nobody is reading gives up its slot, and takes one again when it is read.
 */
export class StreamedRequest implements BodyTarget, BodyWriter, StreamOwner, Collector, Sleeper, UnreadBody {
  readonly offset = 0;
  protected handle!: RequestHandle;
  private readonly kernel: Kernel;
  /** Let go once it has been answered, since its promise holds the body. */
  private listener: HeadListener | undefined;
  private opened: { stream: ResponseStream; slot: Slot; limit: number; listener: WriterListener } | undefined;
  private written = 0;
  private isWhole = false;
  private drained: (() => void) | undefined;
  /** Its connection is needed, so the body is taken in though nobody reads it. */
  private readsAhead = false;
  private readAt: number | undefined;
  private alarm: Alarm | undefined;
  private reads = 0;
  /** Until the caller can have the body, it could not hear of its failure. */
  private isHandedOver = false;

  constructor(kernel: Kernel, listener: HeadListener) {
    this.kernel = kernel;
    this.listener = listener;
  }

  submit(input: unknown, options: unknown, how: Submission): RequestHandle {
    return this.prepare(input, options, how)();
  }

  /** Reads the arguments now, and returns what submits them. */
  prepare(input: unknown, options: unknown, { base, fixed }: Submission): () => RequestHandle {
    const read = readSubmission(input, options, {
      base,
      fixed: { ...fixed, isPulled: true, targetOf: () => this },
    });
    return () => (this.handle = this.kernel.submit(input, options, { base, read, collector: this })!);
  }

  get committed(): boolean {
    return this.opened !== undefined;
  }

  accepts(): boolean {
    return true;
  }

  open(
    response: HttpResponse,
    _decoded: boolean,
    limit: number,
    listener: WriterListener,
    call: Call,
  ): BodyWriter {
    const { handle } = this;
    const stream = this.opened?.stream ?? handle.settings.backend.openStream?.(this) ?? new WebBody(this);
    this.opened = { stream, slot: call.slot, limit, listener };
    call.countTime();
    this.listener?.onHead(
      { request: handle.request, response, body: stream.body, stats: call.stats },
      stream,
    );
    this.listener = undefined;
    // Most bodies arrive with their head, and need no watching.
    soon(() => this.isWhole || handle.outcome || this.watch());
    return verifying(this, handle.settings, listener);
  }

  write(chunk: Bytes): boolean {
    const { stream, limit, listener } = this.opened!;
    const isAhead = this.readsAhead && !stream.awaited;
    if ((this.written += chunk.length) > limit) listener.onStoreFailure(tooLarge(limit));
    else if (isAhead && !this.kernel.stateOf(UnreadBodies).reserve(stream, chunk.length))
      listener.onStoreFailure(this.kernel.stateOf(UnreadBodies).tooMuch());
    else {
      if (stream.awaited) this.onRead();
      return stream.push(chunk, this.onRoom) || isAhead;
    }
    return true;
  }

  whenDrained(callback: () => void): void {
    this.drained = callback;
  }

  /** The stream itself ends with the request, so that its end means success. */
  end(): void {
    this.isWhole = true;
    this.opened!.listener.onStored(EMPTY_BODY);
  }

  abort(): void {}

  close(error: Error | undefined): void {
    this.kernel.clock.clear(this.alarm);
    if (!this.opened) return;
    const { stream } = this.opened;
    this.kernel.stateOf(UnreadBodies).remove(this);
    if (!error) stream.end();
    else if (this.readAt !== undefined || this.isHandedOver) stream.fail(error);
    else nextTurn(() => stream.fail(error));
  }

  collect({ error }: Outcome): void {
    if (error) this.listener?.onFailure(error);
    this.listener = undefined;
  }

  onRead(): void {
    const { handle, kernel } = this;
    if (handle.outcome) return;
    this.readsAhead = false;
    kernel.stateOf(UnreadBodies).remove(this);
    this.readAt = kernel.clock.now();
    this.opened!.slot.park(false);
    this.alarm ??= kernel.clock.set(this.readAt + LONGEST_PAUSE, this);
    if (!currentTimers().fake) return;
    const reads = ++this.reads;
    afterRealDelay(LONGEST_PAUSE, () => reads !== this.reads || this.opened!.stream.awaited || this.park());
  }

  onDestroy(reason: unknown): void {
    this.handle.cancel(reason);
  }

  wake(now: number): void {
    const due = (this.opened!.stream.awaited ? now : this.readAt!) + LONGEST_PAUSE;
    this.alarm = due > now ? this.kernel.clock.set(due, this) : undefined;
    if (!this.alarm) this.park();
  }

  readAhead(): void {
    this.readsAhead = true;
    this.onRoom();
  }

  private readonly onRoom = (): void => {
    const { drained } = this;
    this.drained = undefined;
    drained?.();
  };

  private watch(): void {
    nextTurn(() => (this.isHandedOver = true));
    // By the real clock, or a test with fake timers would wait for the slot forever.
    if (this.readAt === undefined) afterRealDelay(FIRST_READ_GRACE, () => this.readAt ?? this.park(), true);
  }

  private park(): void {
    const { handle, kernel } = this;
    const { slot } = this.opened!;
    if (handle.outcome) return;
    slot.park(true);
    kernel.stateOf(UnreadBodies).add(this);
  }
}
