import type { ClientHttp2Stream, IncomingHttpHeaders, IncomingHttpStatusHeader } from 'node:http2';
import { addAbortSignal } from 'node:stream';
import { ByteList } from '../../../kernel/collections/byte-list.js';
import { Failure, ignore } from '../../../kernel/errors.js';
import type { HeaderMap } from '../../../kernel/messages/headers.js';
import { isSuccess } from '../../../kernel/messages/response.js';
import { soon } from '../../../kernel/scheduling/clock.js';
import { EMPTY_BODY } from '../../primitives/bytes.js';
import { nextTurn } from '../../primitives/timers.js';
import { type FlowControl, type Handler, isStreamed, mayLag, type Message } from '../connection.js';
import { cutOff, uploadCutOff } from '../faults.js';
import type { Trace } from '../trace.js';

const NO_ERROR = 0;
const REFUSED_STREAM = 7;
const HTTP_1_1_REQUIRED = 13;

/** The connection, as its streams see it. */
export interface StreamConnection {
  readonly maxHeaderSize: number;
  onHeard(): void;
  /** We have reset a stream. */
  onReset(): void;
  /** An upload has left and has a 2xx, but the server may not have read all of it. */
  onUploadAccepted(): void;
  /** A stream's reader has stopped, or gone on. */
  onUnread(change: 1 | -1): void;
  onHttp1Required(): void;
}

/** Drives a handler from one node:http2 stream. */
export class Http2Stream implements FlowControl {
  private readonly stream: ClientHttp2Stream;
  /** Let go at the end: the stream outlives several collections, and would keep the whole response alive with it. */
  private handler: Handler | undefined;
  private readonly owner: StreamConnection;
  private readonly trace: Trace | undefined;
  private status = 0;
  private interimBytes = 0;
  private uploading = false;
  private paused = false;
  private unread = false;
  /** What came while paused, or before the `response` event, which Node.js emits a tick late. */
  private backlog: ByteList | undefined = undefined;
  /** The server has ended its side. */
  private complete = false;
  /** The handler has had all of a 2xx, whose end waits for the upload. */
  private awaitsUpload = false;
  /** An upload has left that the server could answer before it has read it. */
  private mayBeUnread = false;

  constructor(
    stream: ClientHttp2Stream,
    handler: Handler,
    owner: StreamConnection,
    trace: Trace | undefined,
  ) {
    this.trace = trace;
    this.stream = stream;
    this.handler = handler;
    this.owner = owner;
    // The data is taken here, and never enters the stream's buffer, which would keep an object for every frame.
    const push = stream.push.bind(stream);
    stream.push = (chunk: Buffer | null): boolean => {
      if (chunk?.length) return this.onFrame(chunk);
      // A reset stream ends too. Only the server's END_STREAM ends one that is not yet closed.
      if (chunk === null && !stream.closed && !this.complete) this.onEndStream();
      return push(chunk);
    };
    stream.on('headers', (fields) => this.onInterim(fields));
    stream.on('response', (fields) => this.onResponse(fields));
    stream.on('end', () => this.complete || stream.destroy());
    stream.on('error', ignore);
    stream.on('close', () => this.onClose());
  }

  send(body: Message['body']): void {
    this.uploading = body !== null;
    this.handler?.onRequestStart(this);
    if (isStreamed(body)) this.upload(body).catch((error: unknown) => this.abort(error));
    else if (body !== null) this.stream.end(body, () => this.onUploaded(mayLag(body)));
  }

  pause(): void {
    this.paused = !this.complete;
    this.setUnread(this.paused && !this.uploading && !this.stream.closed);
  }

  resume(): void {
    this.paused = false;
    this.setUnread(false);
    this.flush();
    // This makes the stream ask for more.
    if (!this.paused && !this.complete && !this.stream.closed) this.stream.push(EMPTY_BODY);
  }

  /** Only this sends CANCEL without first ending a half-sent body as if it were whole, as `close()` does. */
  abort(reason?: unknown): void {
    this.trace?.end(reason);
    if (!this.stream.closed && !this.stream.destroyed) this.owner.onReset();
    addAbortSignal(AbortSignal.abort(), this.stream);
  }

  private setUnread(unread: boolean): void {
    if (unread !== this.unread) this.owner.onUnread(unread ? 1 : -1);
    this.unread = unread;
  }

  private onBytes(): void {
    this.owner.onHeard();
    this.handler?.onBytes();
  }

  /** Each field counts 32 bytes more, as in the protocol's own limit. */
  private onInterim(fields: IncomingHttpHeaders): void {
    this.onBytes();
    for (const name in fields) this.interimBytes += 32 + name.length + String(fields[name]).length;
    if (this.interimBytes <= this.owner.maxHeaderSize) return;
    this.handler?.onResponseError(
      new Failure('INVALID_RESPONSE', 'the response headers are larger than maxHeaderSize'),
    );
  }

  private onResponse(fields: IncomingHttpHeaders & IncomingHttpStatusHeader): void {
    const headers: HeaderMap = {};
    for (const name in fields) if (name[0] !== ':') headers[name] = fields[name];
    this.status = fields[':status'] ?? 0;
    this.onBytes();
    if (this.mayBeUnread && isSuccess(this.status)) this.owner.onUploadAccepted();
    if (this.uploading && isSuccess(this.status)) this.handler?.onStillUploading();
    this.trace?.answered(this.status, headers);
    this.handler?.onResponseStart(this.status, headers, '');
    this.stream.resume();
    if (this.complete) this.finish();
    else if (!this.paused) this.flush();
  }

  /** Returns whether there is room for more. */
  private onFrame(chunk: Buffer): boolean {
    if (this.paused || this.status === 0) (this.backlog ??= new ByteList()).add(chunk);
    else this.onData(chunk);
    return !this.paused;
  }

  private flush(): void {
    const { backlog } = this;
    this.backlog = undefined;
    if (backlog) this.onData(backlog.take());
  }

  private onData(chunk: Buffer): void {
    this.onBytes();
    this.handler?.onResponseData(chunk);
  }

  private onEndStream(): void {
    this.complete = true;
    // Otherwise the `response` event is waiting for its tick.
    if (this.status !== 0) soon(() => this.finish());
  }

  /** The rest of the body is given now, back-pressure or not: it would be lost if the connection went first. */
  private finish(): void {
    this.flush();
    this.awaitsUpload = this.uploading && isSuccess(this.status);
    if (!this.awaitsUpload) this.end();
    else if (this.stream.destroyed) this.onClose();
  }

  private end(): void {
    this.handler?.onResponseEnd();
    this.handler = undefined;
    this.trace?.end();
    if (!this.stream.writableFinished && !this.stream.closed) this.abort();
  }

  private onClose(): void {
    const { handler } = this;
    const { errored, rstCode } = this.stream;
    this.setUnread(false);
    if (this.awaitsUpload) {
      this.awaitsUpload = false;
      // With NO_ERROR the upload is over, or the server declines the rest and its response stands (RFC 9113, 8.1).
      if (rstCode !== NO_ERROR || errored) return handler?.onResponseError(uploadCutOff(errored));
      // A stream closes when its last frame is made, which is before that frame is written.
      if (!this.stream.aborted) this.owner.onUploadAccepted();
      return nextTurn(() => this.end());
    }
    if (this.complete) return this.status === 0 ? this.end() : undefined;
    const unprocessed = this.status === 0 && (rstCode === REFUSED_STREAM || rstCode === HTTP_1_1_REQUIRED);
    if (rstCode === HTTP_1_1_REQUIRED) this.owner.onHttp1Required();
    if (unprocessed) handler?.onLost(cutOff(errored), 'unsent');
    else handler?.onResponseError(errored ?? cutOff(), false);
  }

  private async upload(body: AsyncIterable<Buffer>): Promise<void> {
    const { stream } = this;
    let proceed = ignore;
    stream.on('drain', () => proceed()).on('close', () => proceed());
    for await (const chunk of body) {
      if (stream.closed || stream.destroyed) return;
      if (!stream.write(chunk)) await new Promise<void>((resolve) => (proceed = resolve));
    }
    stream.end(() => this.onUploaded(true));
  }

  private onUploaded(mayBeUnread: boolean): void {
    // A stream that was reset also calls back.
    if (this.stream.aborted || this.stream.rstCode) return;
    this.uploading = false;
    this.mayBeUnread = mayBeUnread;
    if (isSuccess(this.status)) this.owner.onUploadAccepted();
    this.handler?.onUploaded();
  }
}
