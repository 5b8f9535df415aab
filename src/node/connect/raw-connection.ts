import type { Socket } from 'node:net';
import { Failure, type Fault, ignore } from '../../kernel/errors.js';
import { checkCount, checkText, refuse } from '../../kernel/options/checks.js';
import { LONGEST_TIMER } from '../../kernel/scheduling/clock.js';
import { EMPTY_BODY } from '../primitives/bytes.js';

/** A TCP or TLS connection from `client.connect()`. Its methods fail with a `RequestError`. */
export interface RawConnection extends AsyncDisposable {
  /** The socket, with any bytes that `read` and `readLine` have not returned put back into it. */
  readonly socket: Socket;
  /** Resolves once the system has taken the data, so awaiting it obeys back-pressure. */
  send(data: string | Uint8Array): Promise<void>;
  /** Reads `size` bytes. There are fewer only at the end. */
  read(size: number): Promise<Buffer>;
  /**
   * Reads UTF-8 text up to `separator`, which is left out. Without one, a line ends with LF or CRLF.
   * Gives undefined at the end, and fails with `RESPONSE_TOO_LARGE` past `maxLineLength`.
   */
  readLine(separator?: string): Promise<string | undefined>;
  /** Sends what is still buffered, unless the peer stalls for `stallTimeout`, then closes. Pending reads see the end. */
  close(): Promise<void>;
}

const WAKING_EVENTS = ['readable', 'end', 'close'];

export class SocketConnection implements RawConnection {
  readonly #socket: Socket;
  readonly #maxLineLength: number;
  readonly #stallTimeout: number;
  readonly #toError: (fault: Fault) => Error;
  #unread: Buffer = EMPTY_BODY;
  /** Reads take turns, in the order they were asked for. */
  #turn: Promise<unknown> = Promise.resolve();
  #closing = false;

  constructor(socket: Socket, maxLineLength: number, stallTimeout: number, toError: (fault: Fault) => Error) {
    this.#socket = socket;
    this.#maxLineLength = maxLineLength;
    this.#stallTimeout = stallTimeout;
    this.#toError = toError;
  }

  get socket(): Socket {
    if (this.#unread.length > 0 && this.#socket.readable)
      this.#socket.unshift(this.#take(this.#unread.length));
    return this.#socket;
  }

  send(data: string | Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      if (typeof data !== 'string' && !(data instanceof Uint8Array)) refuse('data', 'text or bytes', data);
      const socket = this.#socket;
      // Writing to an ended socket would destroy it, and with it what is still unread.
      if (!socket.writable) throw this.#lost();
      socket.write(data, (error) => (error || socket.errored ? reject(this.#lost(error)) : resolve()));
    });
  }

  read(size: number): Promise<Buffer> {
    return this.#inTurn(async () => {
      await this.#fill(checkCount('size', size));
      return this.#take(size);
    });
  }

  readLine(separator?: string): Promise<string | undefined> {
    return this.#inTurn(async () => {
      const mark = Buffer.from(separator === undefined ? '\n' : checkText('separator', separator));
      // A separator may be incomplete, or be a CRLF, at the end of a line of the greatest length.
      const most = this.#maxLineLength + mark.length + 1;
      let end = this.#unread.indexOf(mark);
      while (end < 0 && this.#unread.length < most) {
        const searched = this.#unread.length;
        if (!(await this.#fill(searched + 1))) break;
        end = this.#unread.indexOf(mark, Math.max(searched - mark.length, 0));
      }
      if (this.#unread.length === 0) return undefined;
      const carriageReturn = separator === undefined && end > 0 && this.#unread[end - 1] === 0x0d;
      const length = end < 0 ? this.#unread.length : end - Number(carriageReturn);
      if (length > this.#maxLineLength) {
        const message = `a line is longer than ${this.#maxLineLength} bytes (maxLineLength)`;
        throw this.#toError({ code: 'RESPONSE_TOO_LARGE', message });
      }
      return this.#take(end < 0 ? length : end + mark.length).toString('utf8', 0, length);
    });
  }

  async close(): Promise<void> {
    const socket = this.#socket;
    this.#closing = true;
    if (socket.closed) return;
    const closed = new Promise((resolve) => socket.once('close', resolve));
    if (this.#stallTimeout <= LONGEST_TIMER) {
      socket.setTimeout(this.#stallTimeout, () =>
        socket.destroy(new Failure('STALL_TIMEOUT', 'the peer stopped reading (stallTimeout)')),
      );
    }
    socket.destroySoon();
    await closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(task);
    this.#turn = result.then(ignore, ignore);
    return result;
  }

  #take(size: number): Buffer {
    const taken = this.#unread.subarray(0, size);
    this.#unread = this.#unread.subarray(size);
    return taken;
  }

  /** Reads until `size` bytes are unread. False if the end came first. */
  async #fill(size: number): Promise<boolean> {
    const socket = this.#socket;
    if (socket.readableEncoding)
      throw new TypeError('read and readLine cannot be used after socket.setEncoding');
    const chunks = [this.#unread];
    let length = this.#unread.length;
    try {
      while (length < size) {
        // The last byte is taken only when it is needed. Once it is gone the socket may end, and take nothing back.
        const spare = Math.min(socket.readableLength - 1, socket.readableHighWaterMark);
        const chunk = socket.read(spare > 0 ? spare : undefined) as Buffer | null;
        if (chunk) length += chunks[chunks.push(chunk) - 1]!.length;
        else if (socket.readableEnded || (socket.destroyed && this.#closing)) return false;
        else if (socket.destroyed) throw this.#lost();
        else await nextEvent(socket);
      }
      return true;
    } finally {
      if (chunks.length > 1) this.#unread = Buffer.concat(chunks, length);
    }
  }

  #lost(error?: Error | null): Error {
    const cause =
      this.#socket.errored ?? error ?? new Error(this.#closing ? 'close() was called' : 'the peer closed it');
    return this.#toError(Failure.from(cause, 'CONNECTION_LOST', 'the connection was lost'));
  }
}

function nextEvent(socket: Socket): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      for (const event of WAKING_EVENTS) socket.off(event, wake);
      resolve();
    };
    for (const event of WAKING_EVENTS) socket.on(event, wake);
  });
}
