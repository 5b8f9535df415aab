import { Failure } from '../../core/errors.js';
import type { RequestOptions } from '../../core/types/request.js';
import { headOf, type ResponseHead } from '../../core/messages/response.js';
import { type CountedStream, StreamWriter } from './stream-writer.js';
import { releaseStream } from './streams.js';
import type { BodyTarget, BodyWriter, WriterListener } from '../../core/body/writer.js';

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

  open(head: ResponseHead, _decoded: boolean, limit: number, listener: WriterListener): BodyWriter {
    this.counted ??= { stream: this.streamFor(head), label: 'the sink', written: 0 };
    return new StreamWriter(this.counted, limit, {
      onStored: (body) => {
        this.finished = true;
        listener.onStored(body);
      },
      onStoreFailure: (failure) => listener.onStoreFailure(failure),
    });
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
