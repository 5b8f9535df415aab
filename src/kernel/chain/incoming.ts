import { afterRealDelay, type Bytes, concatBytes, EMPTY_BODY } from '../../platform.js';
import { decodeStart, openWriter } from '../body/open-writer.js';
import type { BodyWriter, WriterListener } from '../body/writer.js';
import type { Failure } from '../errors.js';
import type { ReceivedResponse } from '../messages/response.js';
import { soon } from '../scheduling/clock.js';
import type { Call, Task } from './call.js';
import type { Incoming, Outgoing } from './link.js';
import type { Slot } from './slot.js';

/** How much of a body is taken in before anyone reads it. It is also what `peek` shows. */
export const MOST_HELD = 64 * 1024;
const LONGEST_PEEK = 1000;

/** The exchange that a body comes from. */
export interface BodySource {
  /** Returns false if nothing is left to hold back. */
  pause(): boolean;
  resume(): void;
  close(reason?: Error): void;
}

/** A response and its body, which is held until someone reads it, and then passes through with back-pressure. */
export class IncomingResponse implements Incoming, Task, WriterListener {
  readonly request: Outgoing;
  response: ReceivedResponse;
  isInMemory = false;
  private readonly call: Call;
  /** Undefined for a body that was made in memory, and so is not encoded. */
  private readonly source: BodySource | undefined;
  private readonly length: number | undefined;
  /** An upload goes on after a 2xx, and until it is done even a body that is not wanted must be read. */
  private awaitsUpload: boolean;
  private held: Bytes[] | undefined = undefined;
  private received = 0;
  private paused = false;
  private ending: 'whole' | Error | undefined = undefined;
  private writer: BodyWriter | undefined = undefined;
  private resolve: ((response: ReceivedResponse) => void) | undefined = undefined;
  private reject: ((reason: Error) => void) | undefined = undefined;
  private onPeekable: (() => void) | undefined = undefined;
  private mayHoldMore: ((size: number) => boolean) | undefined = undefined;
  private peeked: Promise<Bytes> | undefined = undefined;

  constructor(
    request: Outgoing,
    response: ReceivedResponse,
    call: Call,
    source: BodySource | undefined,
    length: number | undefined,
    isUploading: boolean,
  ) {
    this.request = request;
    this.response = response;
    this.call = call;
    this.source = source;
    this.length = length;
    this.awaitsUpload = isUploading && response.ok;
    call.add(this);
  }

  get slot(): Slot {
    return this.call.slot;
  }

  get hasEnded(): boolean {
    return this.ending !== undefined;
  }

  read(response = this.response): Promise<ReceivedResponse> {
    return new Promise((resolve, reject) => {
      const { call, held } = this;
      const encodedAs = this.source && this.response;
      this.response = response;
      if (call.stopped) throw call.stopped;
      this.resolve = resolve;
      this.reject = reject;
      if (this.isSkipped && !this.awaitsUpload) return this.onStored(EMPTY_BODY);
      response.setBody(EMPTY_BODY);
      try {
        this.writer = openWriter(response, this.length, encodedAs, call, this);
      } catch (error) {
        return this.stop(error as Failure);
      }
      // A sink function may have cancelled the request before its stream was known.
      if (call.stopped) return call.target?.close(call.stopped);
      const wasPaused = this.paused;
      this.paused = false;
      this.held = undefined;
      this.received = 0;
      if (held) for (const chunk of held) this.push(chunk);
      if (this.ending === 'whole') this.writer?.end();
      else if (this.ending) this.stop(this.ending);
      else if (wasPaused && !this.paused) this.source!.resume();
    });
  }

  peek(): Promise<Bytes> {
    return (this.peeked ??= this.call.wait(this.gatherStart()));
  }

  readAhead(onChunk: (size: number) => boolean): void {
    this.mayHoldMore = onChunk;
    if (this.paused && !this.writer) this.resume();
  }

  discard(): void {
    this.close(undefined);
  }

  push(chunk: Bytes): void {
    const { writer, call } = this;
    this.received += chunk.length;
    if (!writer) return this.hold(chunk);
    const hasRoom = call.target
      ? call.handle.runInAsyncScope(() => writer.write(chunk))
      : writer.write(chunk);
    if (!this.writer) return;
    if (!hasRoom && this.pause()) writer.whenDrained(() => this.resume());
    if (!this.source || call.target?.accepts(this.response) === false) return;
    const offset = call.target?.offset ?? 0;
    const total = this.length && offset + this.length;
    call.progress('download', offset + this.received, total);
  }

  end(): void {
    const { writer, call } = this;
    this.ending = 'whole';
    if (!writer) this.onPeekable?.();
    else if (call.target) call.handle.runInAsyncScope(() => writer.end());
    else writer.end();
  }

  /** The exchange has failed. What it brought before that is still written. */
  fail(failure: Failure): void {
    this.ending = failure;
    if (this.writer) this.stop(failure);
    else this.onPeekable?.();
  }

  onUploaded(): void {
    this.awaitsUpload = false;
    // Not at once: a short body is usually in the bytes already read, and then its connection is kept.
    if (this.writer && this.isSkipped) soon(() => this.onStored(EMPTY_BODY));
  }

  onStored(body: Bytes): void {
    this.response.setBody(body);
    this.writer = undefined;
    this.close(undefined);
    this.resolve!(this.response);
  }

  onStoreFailure(failure: Failure): void {
    this.stop(failure);
  }

  stop(reason: Error): void {
    this.close(reason);
    this.reject?.(reason);
  }

  private get isSkipped(): boolean {
    return !this.call.target && this.request.settings.responseBody === 'skip';
  }

  private hold(chunk: Bytes): void {
    if (this.held) this.held.push(chunk);
    else this.held = [chunk];
    if (this.received < MOST_HELD) return;
    try {
      if (!this.mayHoldMore?.(chunk.length)) this.pause();
    } catch (failure) {
      this.held = undefined;
      this.close((this.ending = failure as Failure));
    }
    this.onPeekable?.();
  }

  private pause(): boolean {
    return (this.paused = this.source?.pause() ?? false);
  }

  private resume(): void {
    this.paused = false;
    this.source!.resume();
  }

  private async gatherStart(): Promise<Bytes> {
    if (!this.ending && this.received < MOST_HELD) {
      await new Promise<void>((resolve) => afterRealDelay(LONGEST_PEEK, (this.onPeekable = resolve)));
    }
    const start = concatBytes(this.held ?? []);
    const { settings } = this.request;
    const decoding = this.source && start.length > 0 && settings.backend.decodingOf(this.response, settings);
    const isWhole = this.ending === 'whole';
    const bytes = decoding ? await decodeStart(start, decoding, MOST_HELD) : start;
    this.isInMemory = isWhole && bytes.length < MOST_HELD;
    return bytes.subarray(0, MOST_HELD);
  }

  private close(reason: Error | undefined): void {
    const { writer } = this;
    this.writer = undefined;
    this.call.remove(this);
    this.source?.close(reason);
    writer?.abort();
  }
}
