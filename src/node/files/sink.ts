import { verifying } from '../../features/integrity/index.js';
import type { BodyTarget, BodyWriter, WriterListener } from '../../kernel/body/writer.js';
import type { Call } from '../../kernel/chain/call.js';
import { Failure } from '../../kernel/errors.js';
import { headOf, type ResponseHead } from '../../kernel/messages/response.js';
import { refuse } from '../../kernel/options/checks.js';
import { hasMethods } from '../../kernel/shapes.js';
import type { RequestOptions } from '../../kernel/types/request.js';
import { adoptStream, releaseStream } from '../body/streams.js';
import { type CountedStream, StreamWriter } from './stream-writer.js';

export type Sink = NonNullable<RequestOptions['sink']>;

/** The `sink` option. */
export class SinkTarget implements BodyTarget {
  readonly offset = 0;
  private readonly sink: Sink;
  private counted: CountedStream | undefined;
  private called = false;
  private finished = false;

  constructor(sink: Sink) {
    this.sink = sink;
  }

  /** A function may have acted on the head that it was shown, so it is never called twice. */
  get committed(): boolean {
    return this.called || this.finished || (this.counted?.written ?? 0) > 0;
  }

  accepts(): boolean {
    return true;
  }

  open(
    head: ResponseHead,
    _decoded: boolean,
    limit: number,
    listener: WriterListener,
    call: Call,
  ): BodyWriter {
    this.counted ??= { stream: this.streamFor(head), label: 'the sink', written: 0 };
    const writer = new StreamWriter(this.counted, limit, {
      onStored: (body) => {
        this.finished = true;
        listener.onStored(body);
      },
      onStoreFailure: (failure) => listener.onStoreFailure(failure),
    });
    return verifying(writer, call.sender.settings, listener);
  }

  close(error: Error | undefined): void {
    if (!this.finished) releaseStream(this.counted?.stream, error);
  }

  private streamFor(head: ResponseHead): NodeJS.WritableStream {
    const { sink } = this;
    if (typeof sink !== 'function') return sink;
    this.called = true;
    try {
      return sink(headOf(head));
    } catch (error) {
      throw Failure.from(error, 'SINK_FAILED', 'the sink function failed');
    }
  }
}

export function readSink(value: unknown): Sink {
  if (typeof value !== 'function') return checkWritable('sink', value);
  return (head) => checkWritable('what it returns', (value as (head: ResponseHead) => unknown)(head));
}

function checkWritable(name: string, value: unknown): NodeJS.WritableStream {
  if (!hasMethods<NodeJS.WritableStream>(value, 'write', 'end', 'on'))
    refuse(name, 'a Node.js Writable (for a web stream, use Writable.fromWeb)', value);
  adoptStream(value);
  return value;
}
