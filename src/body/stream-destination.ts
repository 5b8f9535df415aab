import { finished, type Writable } from 'node:stream';
import { Failure } from '../model/errors.js';
import { EMPTY_BODY } from '../model/response.js';
import { type Destination, type Receiver, tooLarge } from './destination.js';
import { isStandardStream } from './streams.js';

/** A Writable that may serve several attempts, and how much it has been given. */
export interface Outlet {
  readonly stream: NodeJS.WritableStream;
  /** How messages name it. */
  readonly label: string;
  written: number;
}

/** Writes one response's body to an outlet. Aborting leaves the stream open; it is its owner's to close. */
export class StreamDestination implements Destination {
  private readonly outlet: Outlet;
  private readonly limit: number;
  private readonly receiver: Receiver;
  private readonly stopWatching: () => void;
  private drained: (() => void) | undefined;
  private state: 'writing' | 'ending' | 'over' = 'writing';

  constructor(outlet: Outlet, limit: number, receiver: Receiver) {
    this.outlet = outlet;
    this.limit = limit;
    this.receiver = receiver;
    this.stopWatching = finished(outlet.stream, { readable: false }, this.settle);
    outlet.stream.on('drain', this.onDrain);
  }

  write(chunk: Buffer): boolean {
    const { outlet } = this;
    if (outlet.written + chunk.length > this.limit) {
      this.settle(tooLarge(this.limit));
      return true;
    }
    outlet.written += chunk.length;
    try {
      // Node.js 20 asks for a pause after any large chunk, even one that has been written already.
      return outlet.stream.write(chunk) || (outlet.stream as Partial<Writable>).writableLength === 0;
    } catch (error) {
      this.settle(error);
      return true;
    }
  }

  whenDrained(callback: () => void): void {
    this.drained = callback;
  }

  end(): void {
    const { stream } = this.outlet;
    // `finished` would take a stream that was destroyed with nothing buffered for one that took it all.
    if (stream.writable === false) return this.settle((stream as Partial<Writable>).errored);
    this.state = 'ending';
    try {
      if (isStandardStream(stream)) stream.write('', this.settle);
      else stream.end();
    } catch (error) {
      this.settle(error);
    }
  }

  abort(): void {
    this.state = 'over';
    this.stopWatching();
    this.outlet.stream.removeListener('drain', this.onDrain);
  }

  private readonly onDrain = (): void => {
    const { drained } = this;
    this.drained = undefined;
    drained?.();
  };

  private readonly settle = (error?: unknown): void => {
    const { state } = this;
    if (state === 'over') return;
    this.abort();
    if (!error && state === 'ending') return this.receiver.onStored(EMPTY_BODY);
    const cause = error ?? new Error('it was closed before the body had ended');
    this.receiver.onStoreFailure(
      Failure.from(cause, 'SINK_FAILED', `writing to ${this.outlet.label} failed`),
    );
  };
}
