import type { ClientHttp2Stream, IncomingHttpHeaders, IncomingHttpStatusHeader } from 'node:http2';
import { addAbortSignal } from 'node:stream';
import { ByteList } from '../model/byte-list.js';
import { ignore } from '../model/errors.js';
import type { HeaderMap } from '../model/headers.js';
import { isSuccess } from '../model/response.js';
import { soon } from '../model/timers.js';
import { type FlowControl, type Handler, isStreamed, type Message } from './connection.js';
import { cutOff, uploadCutOff } from './faults.js';
import type { Trace } from './trace.js';

const NO_ERROR = 0;
const REFUSED_STREAM = 7;
const HTTP_1_1_REQUIRED = 13;

/** The connection, as its streams see it. */
export interface StreamOwner {
  onHeard(): void;
  /** We have reset a stream. */
  onReset(): void;
  onHttp1Required(): void;
}

/** Drives a handler from one node:http2 stream. */
export class Http2Stream implements FlowControl {
  private readonly stream: ClientHttp2Stream;
  private readonly handler: Handler;
  private readonly owner: StreamOwner;
  private readonly trace: Trace | undefined;
  private status = 0;
  private uploading = false;
  private paused = false;
  /** What came while paused. The stream's own buffer would keep an object for every frame, however small. */
  private backlog: ByteList | undefined = undefined;
  /** The server has ended its side. */
  private complete = false;
  /** The handler has had all of a 2xx, whose end waits for the upload. */
  private awaitsUpload = false;

  constructor(stream: ClientHttp2Stream, handler: Handler, owner: StreamOwner, trace: Trace | undefined) {
    this.trace = trace;
    this.stream = stream;
    this.handler = handler;
    this.owner = owner;
    // `end` is emitted for a reset stream too. Only the server's END_STREAM ends one that is not yet closed.
    const push = stream.push.bind(stream);
    stream.push = (chunk: Buffer | null): boolean => {
      if (chunk === null && !stream.closed && !this.complete) this.onEndStream();
      if (chunk === null || !this.paused) return push(chunk);
      (this.backlog ??= new ByteList()).add(chunk);
      return false;
    };
    stream.on('headers', () => this.onBytes());
    stream.on('response', (fields) => this.onResponse(fields));
    stream.on('end', () => this.complete || stream.destroy());
    stream.on('error', ignore);
    stream.on('close', () => this.onClose());
  }

  send(body: Message['body']): void {
    this.uploading = body !== null;
    this.handler.onRequestStart(this);
    if (isStreamed(body)) this.upload(body).catch((error: unknown) => this.abort(error));
    else if (body !== null) this.stream.end(body, () => this.onUploaded());
  }

  pause(): void {
    if (this.complete) return;
    this.paused = true;
    this.stream.pause();
  }

  resume(): void {
    const { backlog, stream } = this;
    this.paused = false;
    this.backlog = undefined;
    if (backlog) stream.push(backlog.take());
    stream.resume();
  }

  /** Only this sends CANCEL without first ending a half-sent body as if it were whole, as `close()` does. */
  abort(reason?: unknown): void {
    this.trace?.end(reason);
    if (!this.stream.closed && !this.stream.destroyed) this.owner.onReset();
    addAbortSignal(AbortSignal.abort(), this.stream);
  }

  private onBytes(): void {
    this.owner.onHeard();
    this.handler.onBytes();
  }

  private onResponse(fields: IncomingHttpHeaders & IncomingHttpStatusHeader): void {
    const headers: HeaderMap = {};
    for (const name in fields) if (name[0] !== ':') headers[name] = fields[name];
    this.status = fields[':status'] ?? 0;
    // No earlier: a flowing stream emits data at once, but its `response` a tick later.
    if (!this.complete) this.stream.on('data', (chunk: Buffer) => this.onData(chunk));
    this.onBytes();
    this.trace?.answered(this.status, headers);
    this.handler.onResponseStart(this.status, headers, '');
  }

  private onData(chunk: Buffer): void {
    this.onBytes();
    this.handler.onResponseData(chunk);
  }

  /** The rest of the body is taken now, back-pressure or not: it would be lost if the connection went first. */
  private onEndStream(): void {
    const { stream, backlog } = this;
    this.complete = true;
    this.backlog = undefined;
    stream.removeAllListeners('data');
    const rest: Buffer[] = [];
    while (stream.readableLength > 0) rest.push(stream.read() as Buffer);
    if (backlog) rest.push(backlog.take());
    const finish = (): void => {
      for (const chunk of rest) this.onData(chunk);
      stream.resume();
      this.awaitsUpload = this.uploading && isSuccess(this.status);
      if (!this.awaitsUpload) this.end();
      else if (stream.destroyed) this.onClose();
    };
    // The `response` event may be waiting for its tick.
    if (this.status === 0) stream.once('response', finish).once('close', () => this.status || this.end());
    else soon(finish);
  }

  private end(): void {
    this.awaitsUpload = false;
    this.handler.onResponseEnd();
    this.trace?.end();
    if (!this.stream.writableFinished && !this.stream.closed) this.abort();
  }

  private onClose(): void {
    const { handler } = this;
    const { errored, rstCode } = this.stream;
    if (this.awaitsUpload) {
      // With NO_ERROR the server declines the rest, and its response stands (RFC 9113, 8.1).
      return rstCode === NO_ERROR && !errored ? this.end() : handler.onResponseError(uploadCutOff(errored));
    }
    if (this.complete) return;
    const unprocessed = this.status === 0 && (rstCode === REFUSED_STREAM || rstCode === HTTP_1_1_REQUIRED);
    if (rstCode === HTTP_1_1_REQUIRED) this.owner.onHttp1Required();
    if (unprocessed) handler.onLost(cutOff(errored), 'unsent');
    else handler.onResponseError(errored ?? cutOff(), false);
  }

  private async upload(body: AsyncIterable<Buffer>): Promise<void> {
    const { stream } = this;
    let proceed = ignore;
    stream.on('drain', () => proceed()).on('close', () => proceed());
    for await (const chunk of body) {
      if (stream.closed || stream.destroyed) return;
      if (!stream.write(chunk)) await new Promise<void>((resolve) => (proceed = resolve));
    }
    stream.end(() => this.onUploaded());
  }

  private onUploaded(): void {
    // A stream that was reset also calls back.
    if (this.stream.aborted || this.stream.rstCode) return;
    this.uploading = false;
    this.handler.onUploaded();
  }
}
