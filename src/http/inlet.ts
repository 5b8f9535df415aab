import type { Socket } from 'node:net';

export interface Filter {
  /** Returns the bytes to pass on, if any yet. A throw ends the socket. */
  filter(chunk: Buffer): Buffer | undefined;
}

/**
 * Puts every byte that a socket receives through a filter, and offers the result to the socket's `readable`
 * listener at once, which spares the stream's buffer and two ticks. What the listener does not take is
 * buffered as usual, so order and back-pressure hold.
 */
export class Inlet {
  private readonly socket: Socket;
  private readonly filter: Filter;
  private readonly stream: Pick<Socket, 'push' | 'read'>;
  private offered: Buffer | null = null;
  private offering = false;

  static attach(socket: Socket, filter: Filter): Inlet {
    const inlet = new Inlet(socket, filter);
    socket.push = (chunk: Buffer | null) => inlet.push(chunk);
    socket.read = (size) => inlet.read(size);
    return inlet;
  }

  private constructor(socket: Socket, filter: Filter) {
    this.socket = socket;
    this.filter = filter;
    this.stream = Object.getPrototypeOf(socket) as Socket;
  }

  /** Leaves the socket as it was found. */
  remove(): void {
    Reflect.deleteProperty(this.socket, 'read');
    Reflect.deleteProperty(this.socket, 'push');
  }

  private push(chunk: Buffer | null): boolean {
    const { socket } = this;
    if (chunk === null) return this.stream.push.call(socket, null);
    try {
      this.offered = this.filter.filter(chunk) ?? null;
    } catch (error) {
      socket.destroy(error as Error);
    }
    if (this.offered && socket.readableLength === 0 && !socket.destroyed) {
      this.offering = true;
      socket.emit('readable');
      this.offering = false;
    }
    const left = this.offered;
    this.offered = null;
    return !left || this.stream.push.call(socket, left);
  }

  private read(size: number | undefined): unknown {
    const { socket, offered } = this;
    if (!this.offering || socket.readableLength > 0) return this.stream.read.call(socket, size);
    this.offered = null;
    return offered;
  }
}
