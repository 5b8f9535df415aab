import { finished, type Writable } from 'node:stream';
import { type BodyWriter, tooLarge, type WriterListener } from '../../kernel/body/writer.js';
import { Failure } from '../../kernel/errors.js';
import { EMPTY_BODY } from '../primitives/bytes.js';
import { isStandardStream } from '../body/streams.js';

/** A Writable that may serve several attempts, and how much it has been given. */
export interface CountedStream {
  readonly stream: NodeJS.WritableStream;
  /** How messages name it. */
  readonly label: string;
  written: number;
  onWrite?(chunk: Buffer): void;
}

/** Writes one response's body to a stream. Aborting leaves the stream open; it is its owner's to close. */
export class StreamWriter implements BodyWriter {
  private readonly counted: CountedStream;
  private readonly limit: number;
  private readonly listener: WriterListener;
  private readonly stopWatching: () => void;
  private drained: (() => void) | undefined;
  private state: 'writing' | 'ending' | 'over' = 'writing';

  constructor(counted: CountedStream, limit: number, listener: WriterListener) {
    this.counted = counted;
    this.limit = limit;
    this.listener = listener;
    this.stopWatching = finished(counted.stream, { readable: false }, this.settle);
    counted.stream.on('drain', this.onDrain);
  }

  write(chunk: Buffer): boolean {
    const { counted } = this;
    if (counted.written + chunk.length > this.limit) {
      this.settle(tooLarge(this.limit));
      return true;
    }
    counted.written += chunk.length;
    counted.onWrite?.(chunk);
    try {
      // Node.js 20 asks for a pause after any large chunk, even one that has been written already.
      return counted.stream.write(chunk) || (counted.stream as Partial<Writable>).writableLength === 0;
    } catch (error) {
      this.settle(error);
      return true;
    }
  }

  whenDrained(callback: () => void): void {
    this.drained = callback;
  }

  end(): void {
    const { stream } = this.counted;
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
    this.counted.stream.removeListener('drain', this.onDrain);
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
    if (!error && state === 'ending') return this.listener.onStored(EMPTY_BODY);
    const cause = error ?? new Error('it was closed before the body had ended');
    this.listener.onStoreFailure(
      Failure.from(cause, 'SINK_FAILED', `writing to ${this.counted.label} failed`),
    );
  };
}
