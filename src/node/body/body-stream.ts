import { Readable, type ReadableOptions } from 'node:stream';
import type { ResponseStream, StreamOwner } from '../../features/streams/index.js';
import { ignore } from '../../kernel/errors.js';
import { throwUncaught } from '../primitives/process.js';
import { toWebStream } from './fetch-body.js';

/** How much of a body may wait unread before the socket is held back. */
const BUFFERED_BYTES = 64 * 1024;

/** A response's body as a `Readable`. */
export class ReadableBody implements ResponseStream {
  readonly body: WatchedReadable;
  private starved = false;
  private onRoom: (() => void) | undefined;

  constructor(owner: StreamOwner) {
    const onRead = (gotBytes: boolean): void => {
      this.starved = !gotBytes;
      owner.onRead();
    };
    this.body = new WatchedReadable(onRead, {
      highWaterMark: BUFFERED_BYTES,
      read: () => {
        const { onRoom } = this;
        this.onRoom = undefined;
        onRoom?.();
      },
      destroy: (error, callback) => {
        owner.onDestroy(error ?? undefined);
        callback(error);
      },
    });
    // The failure is also in the request's event, so nobody has to listen here.
    this.body.on('error', ignore);
  }

  get awaited(): boolean {
    return this.starved || this.body.readableFlowing === true;
  }

  get buffered(): number {
    return this.body.destroyed ? 0 : this.body.readableLength;
  }

  push(chunk: Buffer, onRoom: () => void): boolean {
    this.starved = false;
    this.onRoom = onRoom;
    try {
      return this.body.push(chunk);
    } catch (thrown) {
      // From a `data` listener. Left to rise, it would pass for a failure of the connection.
      throwUncaught(thrown);
      return true;
    }
  }

  end(): void {
    this.body.push(null);
  }

  fail(error: Error): void {
    this.body.destroy(error);
  }

  toWeb(failure: (error: Error | undefined) => unknown): ReadableStream<Uint8Array> {
    const { body } = this;
    return toWebStream(body, () => failure(body.errored ?? undefined));
  }
}

class WatchedReadable extends Readable {
  readonly #onRead: (gotBytes: boolean) => void;

  constructor(onRead: (gotBytes: boolean) => void, options: ReadableOptions) {
    super(options);
    this.#onRead = onRead;
  }

  override read(size?: number): unknown {
    const chunk: unknown = super.read(size);
    // The stream itself calls this with 0, to fill its buffer.
    if (size !== 0) this.#onRead(chunk !== null);
    return chunk;
  }
}
