import { Fifo } from '../../kernel/collections/fifo.js';
import { type Bytes, copyBytes, type StreamedBody } from '../../platform.js';
import { closeStream, type ResponseStream, type StreamOwner } from './response-stream.js';

/** How much of a body may wait unread before its exchange is held back. */
const BUFFERED_BYTES = 64 * 1024;

/** A response's body as a `ReadableStream`, which takes nothing until it is read. */
export class WebBody implements ResponseStream {
  private readonly stream: ReadableStream<Bytes>;
  awaited = false;
  buffered = 0;
  private controller!: ReadableStreamDefaultController<Bytes>;
  private readonly chunks = new Fifo<Bytes>();
  private hasEnded = false;
  private onRoom: (() => void) | undefined;
  private failure: unknown;
  readonly hiddenFailure = (): unknown => this.failure;
  private failureOf = (error: Error | undefined): unknown => error;

  constructor(owner: StreamOwner) {
    const isByteStream = 'ReadableByteStreamController' in globalThis;
    this.stream = new ReadableStream<Bytes>(
      {
        start: (controller) => (this.controller = controller),
        // For a reader that brings its own buffer. Older browsers have no such streams.
        ...(isByteStream && ({ type: 'bytes' } as object)),
        pull: () => {
          this.awaited = true;
          owner.onRead();
          this.serve();
        },
        cancel: (reason) => {
          this.awaited = false;
          owner.onDestroy(reason);
        },
      },
      { highWaterMark: 0 },
    );
  }

  get body(): StreamedBody {
    return this.stream as unknown as StreamedBody;
  }

  push(chunk: Bytes, onRoom: () => void): boolean {
    if (chunk.length > 0) this.chunks.push(chunk);
    this.buffered += chunk.length;
    this.serve();
    if (this.buffered >= BUFFERED_BYTES) this.onRoom = onRoom;
    return this.buffered < BUFFERED_BYTES;
  }

  end(): void {
    this.hasEnded = true;
    this.serve();
  }

  fail(error: Error): void {
    this.awaited = false;
    this.controller.error((this.failure = this.failureOf(error)));
  }

  toWeb(failureOf: (error: Error | undefined) => unknown): ReadableStream<Bytes> {
    this.failureOf = failureOf;
    return this.stream;
  }

  private serve(): void {
    const { controller, chunks, onRoom } = this;
    if (!this.awaited) return;
    const failure = this.failureOf(undefined);
    if (failure === undefined && !chunks.first && !this.hasEnded) return;
    this.awaited = false;
    if (failure !== undefined) return controller.error((this.failure = failure));
    const chunk = chunks.shift();
    if (!chunk) return closeStream(controller);
    this.buffered -= chunk.length;
    // A copy, since a stream of bytes takes over the memory.
    controller.enqueue(copyBytes(chunk)!);
    if (this.buffered >= BUFFERED_BYTES) return;
    this.onRoom = undefined;
    onRoom?.();
  }
}
