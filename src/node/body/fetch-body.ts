import type { Readable } from 'node:stream';
import { closeStream } from '../../features/streams/index.js';

type Controller = ReadableByteStreamController;

const abandoned = new FinalizationRegistry<WeakRef<Readable>>((body) =>
  body.deref()?.destroy(new Error('the body was dropped unread')),
);

/**
 * A body as a web stream that takes nothing until it is read. Only a pending read holds the web stream, so one
 * that nobody can read any more is collected, and its request is cancelled.
 *
 * `failure` gives the error that the reader is to get, if there is one by now.
 */
export function toWebStream(body: Readable, failure: () => unknown): ReadableStream<Uint8Array> {
  const source = new BodySource(body, failure);
  const stream = new ReadableStream(source, { highWaterMark: 0 });
  abandoned.register(stream, new WeakRef(body));
  return stream;
}

class BodySource {
  readonly type = 'bytes';
  private readonly body: Readable;
  private readonly failure: () => unknown;
  private controller: WeakRef<Controller> | undefined;
  /** The same during a read, since the reader may be reachable through nothing else. */
  private waiting: Controller | undefined;

  constructor(body: Readable, failure: () => unknown) {
    this.body = body;
    this.failure = failure;
  }

  start(controller: Controller): void {
    const serve = (): void => this.serve();
    this.controller = new WeakRef(controller);
    this.body
      .on('readable', serve)
      .on('end', serve)
      .on('error', () => this.controller?.deref()?.error(this.failure()));
  }

  pull(controller: Controller): void {
    this.waiting = controller;
    this.serve();
  }

  cancel(reason: unknown): void {
    this.waiting = undefined;
    this.body.destroy(reason as Error | undefined);
  }

  private serve(): void {
    const { waiting: controller, body } = this;
    if (!controller) return;
    const failure = this.failure();
    const chunk = failure === undefined ? (body.read() as Buffer | null) : null;
    if (failure === undefined && !chunk && !body.readableEnded) return;
    this.waiting = undefined;
    if (failure !== undefined) controller.error(failure);
    // A copy, since the stream takes over the memory, and the socket's holds other bytes too.
    else if (chunk) controller.enqueue(new Uint8Array(chunk));
    else closeStream(controller);
  }
}
