import type { ClientHttp2Stream, IncomingHttpHeaders, IncomingHttpStatusHeader } from 'node:http2';
import { addAbortSignal } from 'node:stream';
import { ignore } from '../model/errors.js';
import type { HeaderMap } from '../model/headers.js';
import type { FlowControl, Handler, Message } from './connection.js';
import { cutOff } from './faults.js';

const REFUSED_STREAM = 7;

/** Drives a handler from one node:http2 stream. */
export class Http2Stream implements FlowControl {
  private readonly stream: ClientHttp2Stream;
  private readonly handler: Handler;
  /** The connection's streams that are held back. */
  private readonly paused: Set<Http2Stream>;
  private answered = false;
  private complete = false;

  constructor(stream: ClientHttp2Stream, handler: Handler, paused: Set<Http2Stream>) {
    this.stream = stream;
    this.handler = handler;
    this.paused = paused;
    stream.on('headers', () => handler.onBytes());
    stream.on('response', (fields) => this.onResponse(fields));
    stream.on('end', () => this.onEnd());
    stream.on('error', ignore);
    stream.on('close', () => this.onClose());
  }

  send(body: Message['body']): void {
    this.handler.onRequestStart(this);
    if (typeof body === 'string' || Buffer.isBuffer(body)) this.stream.end(body);
    else if (body) this.upload(body).catch(() => this.abort());
  }

  pause(): void {
    this.paused.add(this);
    this.stream.pause();
  }

  resume(): void {
    this.paused.delete(this);
    this.stream.resume();
  }

  /** Only this sends CANCEL without first ending a half-sent body as if it were whole, as `close()` does. */
  abort(): void {
    addAbortSignal(AbortSignal.abort(), this.stream);
  }

  /** The connection is going. A body that has arrived whole is handed over, back-pressure or not. */
  rescue(): void {
    const { stream } = this;
    if (!stream.closed || stream.destroyed || stream.rstCode) return;
    while (stream.read() !== null);
    this.onEnd();
  }

  private onResponse(fields: IncomingHttpHeaders & IncomingHttpStatusHeader): void {
    const headers: HeaderMap = {};
    for (const name in fields) if (name[0] !== ':') headers[name] = fields[name];
    this.answered = true;
    // No earlier: a flowing stream emits data at once, but its `response` a tick later.
    this.stream.on('data', (chunk: Buffer) => this.handler.onResponseData(this, chunk));
    this.handler.onResponseStart(this, fields[':status'] ?? 0, headers);
  }

  private onEnd(): void {
    const { stream } = this;
    // A stream that was reset, or whose connection died, emits `end` too.
    if (!this.answered || stream.rstCode || stream.destroyed) return void stream.destroy();
    this.complete = true;
    this.handler.onResponseEnd();
    if (!stream.writableFinished && !stream.closed) this.abort();
  }

  private onClose(): void {
    const { errored, rstCode } = this.stream;
    this.paused.delete(this);
    if (this.complete) return;
    if (rstCode === REFUSED_STREAM && !this.answered) this.handler.onRefused(errored);
    else this.handler.onResponseError(this, errored ?? cutOff());
  }

  private async upload(body: AsyncIterable<Buffer>): Promise<void> {
    const { stream } = this;
    let proceed = ignore;
    stream.on('drain', () => proceed()).on('close', () => proceed());
    for await (const chunk of body) {
      if (stream.closed || stream.destroyed) return;
      if (!stream.write(chunk)) await new Promise<void>((resolve) => (proceed = resolve));
    }
    stream.end();
  }
}
