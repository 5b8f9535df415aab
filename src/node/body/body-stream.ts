import { Readable } from 'node:stream';
import { Failure, ignore, throwUncaught } from '../../core/errors.js';
import { EMPTY_BODY } from '../../core/messages/response.js';
import { type BodyWriter, tooLarge, type WriterListener } from '../../core/body/writer.js';

/** How much of a body may wait unread before the socket is held back. */
const BUFFERED_BYTES = 64 * 1024;

export interface BodyStreamOwner {
  /** Someone has asked for bytes, or has been given those they asked for. */
  onRead(): void;
  /** The reader has destroyed the stream. */
  onDestroy(reason: Error | null): void;
}

/** A response's body as a `Readable`, which knows whether anyone is waiting for its next bytes. */
export class BodyStream extends Readable {
  readonly #owner: BodyStreamOwner;
  #starved = false;
  #drained: (() => void) | undefined;
  #readAhead = 0;

  constructor(owner: BodyStreamOwner) {
    super({ highWaterMark: BUFFERED_BYTES });
    this.#owner = owner;
    // The failure is also in the request's event, so nobody has to listen here.
    this.on('error', ignore);
  }

  get awaited(): boolean {
    return this.#starved || this.readableFlowing === true;
  }

  /** Takes in up to so many bytes, read or not, and fails if there are more that nobody reads. */
  readAhead(bytes: number): void {
    this.#readAhead = bytes;
    this._read();
  }

  /** The end that the response's bytes go into. */
  writer(limit: number, listener: WriterListener): BodyWriter {
    let written = 0;
    return {
      write: (chunk) => {
        if ((written += chunk.length) > limit) listener.onStoreFailure(tooLarge(limit));
        else if (this.#readAhead > 0 && this.readableLength >= this.#readAhead && !this.awaited)
          listener.onStoreFailure(
            new Failure('CLIENT_CLOSED', 'the client was closed, and the unread body is too large to keep'),
          );
        else return this.#add(chunk);
        return true;
      },
      whenDrained: (callback) => (this.#drained = callback),
      end: () => {
        this.push(null);
        listener.onStored(EMPTY_BODY);
      },
      abort: ignore,
    };
  }

  override read(size?: number): unknown {
    const chunk: unknown = super.read(size);
    // The stream itself calls this with 0, to fill its buffer.
    if (size === 0) return chunk;
    this.#starved = chunk === null;
    this.#readAhead = 0;
    this.#owner.onRead();
    return chunk;
  }

  override _read(): void {
    const drained = this.#drained;
    this.#drained = undefined;
    drained?.();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#owner.onDestroy(error);
    callback(error);
  }

  #add(chunk: Buffer): boolean {
    if (this.awaited) this.#owner.onRead();
    this.#starved = false;
    try {
      return this.push(chunk) || (this.#readAhead > 0 && !this.awaited);
    } catch (thrown) {
      // From a `data` listener. Left to rise, it would pass for a fault of the connection.
      throwUncaught(thrown);
      return true;
    }
  }
}
