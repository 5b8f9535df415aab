import { Readable } from 'node:stream';
import { ignore } from '../../../kernel/errors.js';

/**
 * A streamed body for the caller's dispatcher. An agent that retries can see that a `Readable` is spent, whereas it
 * would send an iterator again, empty.
 *
 * undici must not abort while it pipes this into an HTTP/2 stream. It would drop that stream without resetting it, and
 * Node.js would then write empty frames for it until memory runs out. So this is closed first, which resets the stream.
 */
export class DispatchedUpload extends Readable {
  private readonly chunks: AsyncIterator<Buffer, unknown>;

  constructor(body: AsyncIterable<Buffer>) {
    super();
    this.chunks = body[Symbol.asyncIterator]();
  }

  /** Calls `abort` as soon as that is safe. */
  stop(reason: Error, abort: () => void): void {
    if (this.readableFlowing === null || this.readableEnded || this.closed) abort();
    // Without a reason, a pipeline would wait for the end of what has been read ahead.
    else this.once('close', abort).destroy(reason);
  }

  override _read(): void {
    this.chunks.next().then(
      // The stream reads ahead, and a source may reuse its buffer.
      (chunk) => this.push(chunk.done ? null : Buffer.from(chunk.value)),
      (error: Error) => this.destroy(error),
    );
  }

  /** Emits no `error`, on which undici aborts. Does not wait for the source, which may be stuck. */
  override _destroy(_error: Error | null, done: () => void): void {
    this.chunks.return?.().catch(ignore);
    done();
  }
}
