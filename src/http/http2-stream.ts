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
  private readonly onReset: () => void;
  private answered = false;
  private complete = false;

  constructor(stream: ClientHttp2Stream, handler: Handler, onReset: () => void) {
    this.onReset = onReset;
    this.stream = stream;
    this.handler = handler;
    // `end` is emitted for a reset stream too. Only the server's END_STREAM ends one that is not yet closed.
    const push = stream.push.bind(stream);
    stream.push = (chunk: Buffer | null): boolean => {
      if (chunk === null && !stream.closed && !this.complete) this.onEndStream();
      return push(chunk);
    };
    stream.on('headers', () => handler.onBytes());
    stream.on('response', (fields) => this.onResponse(fields));
    stream.on('end', () => this.complete || stream.destroy());
    stream.on('error', ignore);
    stream.on('close', () => this.onClose());
  }

  send(body: Message['body']): void {
    this.handler.onRequestStart(this);
    if (typeof body === 'string' || Buffer.isBuffer(body)) this.stream.end(body);
    else if (body) this.upload(body).catch(() => this.abort());
  }

  pause(): void {
    if (!this.complete) this.stream.pause();
  }

  resume(): void {
    this.stream.resume();
  }

  /** Only this sends CANCEL without first ending a half-sent body as if it were whole, as `close()` does. */
  abort(): void {
    if (!this.stream.closed && !this.stream.destroyed) this.onReset();
    addAbortSignal(AbortSignal.abort(), this.stream);
  }

  private onResponse(fields: IncomingHttpHeaders & IncomingHttpStatusHeader): void {
    const headers: HeaderMap = {};
    for (const name in fields) if (name[0] !== ':') headers[name] = fields[name];
    this.answered = true;
    // No earlier: a flowing stream emits data at once, but its `response` a tick later.
    if (!this.complete) this.stream.on('data', (chunk: Buffer) => this.handler.onResponseData(this, chunk));
    this.handler.onResponseStart(this, fields[':status'] ?? 0, headers);
  }

  /** The rest of the body is taken now, back-pressure or not: it would be lost if the connection went first. */
  private onEndStream(): void {
    const { stream, handler } = this;
    this.complete = true;
    stream.removeAllListeners('data');
    const rest: Buffer[] = [];
    while (stream.readableLength > 0) rest.push(stream.read() as Buffer);
    process.nextTick(() => {
      for (const chunk of rest) handler.onResponseData(this, chunk);
      handler.onResponseEnd();
      if (!stream.writableFinished && !stream.closed) this.abort();
      else stream.resume();
    });
  }

  private onClose(): void {
    const { errored, rstCode } = this.stream;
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
