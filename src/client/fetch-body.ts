import { Writable } from 'node:stream';

/** How much of a body may wait unread before the socket is held back. */
const BUFFERED_BYTES = 64 * 1024;

const abandoned = new FinalizationRegistry<WeakRef<BodyFeed>>((feed) =>
  feed.deref()?.cancel(new Error('the body was dropped unread')),
);

/**
 * Feeds a `Response`'s body from a request's sink. While the stream's buffer is full, the feed holds the stream
 * only weakly, so a body that nobody can read any more is collected, and gives up its slot.
 */
export class BodyFeed {
  readonly sink = new Writable({ write: (chunk: Buffer, _encoding, done) => this.write(chunk, done) });
  private readonly onCancel: (reason: unknown) => void;
  private controller: WeakRef<ReadableByteStreamController> | undefined;
  /** The same while it wants more, since a waiting reader may be reachable through nothing else. */
  private hungry: ReadableByteStreamController | undefined;
  private proceed: (() => void) | undefined;

  constructor(onCancel: (reason: unknown) => void) {
    this.onCancel = onCancel;
  }

  /** Without a stream, what is written is dropped. */
  open(): ReadableStream<Uint8Array> {
    const stream = new ReadableStream(
      {
        type: 'bytes',
        start: (controller) => void (this.controller = new WeakRef((this.hungry = controller))),
        pull: (controller) => this.pull(controller),
        cancel: (reason) => this.cancel(reason),
      },
      { highWaterMark: BUFFERED_BYTES },
    );
    abandoned.register(stream, new WeakRef(this));
    return stream;
  }

  close(): void {
    const controller = this.release();
    try {
      controller?.close();
      controller?.byobRequest?.respond(0);
    } catch {
      // The body ended inside an element of the reader's typed array, and the reader has been told.
    }
  }

  fail(error: unknown): void {
    this.release()?.error(error);
  }

  cancel(reason: unknown): void {
    this.release();
    this.onCancel(reason);
  }

  private write(chunk: Buffer, done: () => void): void {
    const { hungry } = this;
    if (!hungry) return done();
    // A copy, since the stream takes over the memory, and the socket's holds other bytes too.
    hungry.enqueue(new Uint8Array(chunk));
    if (hungry.desiredSize! > 0) return done();
    this.hungry = undefined;
    this.proceed = done;
  }

  private pull(controller: ReadableByteStreamController): void {
    const { proceed } = this;
    this.hungry = controller;
    this.proceed = undefined;
    proceed?.();
  }

  private release(): ReadableByteStreamController | undefined {
    const controller = this.controller?.deref();
    this.controller = this.hungry = undefined;
    return controller;
  }
}
