import { performance } from 'node:perf_hooks';
import type { Dispatcher } from 'undici';
import type { Failure } from '../model/errors.js';
import { type HeaderMap, omitHeaders, toResponseHeaders } from '../model/headers.js';
import { ReceivedResponse } from '../model/response.js';
import type { Stats } from '../model/stats.js';
import type { Payload } from '../model/upload.js';
import { Dial } from '../network/dial.js';
import { proxyFailure, proxyRefusal } from '../network/faults.js';
import { isForwarded, type Route } from '../network/route.js';
import type { Connection, FlowControl, Handler, Message } from './connection.js';
import { cutOff, exchangeFailure } from './faults.js';
import { lengthOf, SLICE, slices, type UploadWatcher } from './outgoing-body.js';
import type { Pool } from './pool.js';

export interface ExchangeRequest extends Route {
  readonly href: string;
  readonly path: string;
  readonly method: string;
  /** The exchange's own to change. */
  readonly headers: HeaderMap;
  readonly payload: Payload | undefined;
  readonly connectTimeout: number;
  /** Do not use an idle connection. */
  readonly fresh: boolean;
}

/**
 * Why a request might be sent again: the server never got it, it stood behind others on a connection that the
 * server then retired, or a reused connection died in silence.
 */
export type Loss = 'unsent' | 'displaced' | 'unanswered';

/** Exactly one of `onEnd` and `onFailure` is called, unless the exchange is aborted. Nothing follows either. */
export interface ExchangeListener {
  onConnecting(now: number): void;
  onSent(now: number, reused: boolean): void;
  onActivity(now: number): void;
  onUpload(sent: number, total: number | undefined): void;
  /** `length` is the body's size on the wire, if known. */
  onHead(response: ReceivedResponse, length: number | undefined): void;
  onData(chunk: Buffer, received: number, total: number | undefined): void;
  onEnd(): void;
  onFailure(failure: Failure, loss: Loss | undefined): void;
}

/** One request and its response, on one connection. */
export class Exchange implements Handler, UploadWatcher {
  private readonly pool: Pool;
  private readonly request: ExchangeRequest;
  private readonly listener: ExchangeListener;
  private dial: Dial | undefined = undefined;
  private connection: Connection | undefined = undefined;
  private control: FlowControl | undefined = undefined;
  private head: ReceivedResponse | undefined = undefined;
  private over = false;
  private reused = false;
  private heard = false;
  private uploading = false;
  private uploadLength: number | undefined = undefined;
  private length: number | undefined = undefined;
  private sent = 0;
  private received = 0;
  private sentAt = 0;
  private headAt = 0;
  private lastAt = 0;

  constructor(pool: Pool, request: ExchangeRequest, listener: ExchangeListener) {
    this.pool = pool;
    this.request = request;
    this.listener = listener;
  }

  start(): void {
    const { pool, request } = this;
    try {
      this.uploadLength = lengthOf(request.payload, request.headers);
      if (pool.settings.dispatcher) return this.delegate(pool.settings.dispatcher);
      const connection = pool.take(request, request.fresh);
      if (connection) return this.use(connection);
    } catch (error) {
      return this.fail(exchangeFailure(error), undefined);
    }
    this.listener.onConnecting(performance.now());
    this.dial = new Dial(pool, request, request.connectTimeout);
    pool.open(this.dial).then(
      (connection) => this.use(connection),
      (error: unknown) => this.fail(exchangeFailure(error), undefined),
    );
  }

  /** Returns whether there is anything left to hold back. */
  pause(): boolean {
    // Paused on the last byte, undici would take a closing connection for a cut-off body.
    if (this.over || this.received === this.length) return false;
    this.control?.pause();
    return true;
  }

  resume(): void {
    // undici has one parser for all sockets, and we may be inside it on another's behalf.
    queueMicrotask(() => this.over || this.control?.resume());
  }

  onTimeout(): void {
    this.connection?.doubt();
  }

  abort(): void {
    if (!this.over) this.close(false);
  }

  /** For an exchange that has ended or been aborted. */
  addTo(stats: Stats): void {
    this.dial?.addTo(stats);
    if (this.sentAt > 0) stats.waitTime += (this.headAt || this.lastAt) - this.sentAt;
    if (this.headAt > 0) stats.downloadTime += this.lastAt - this.headAt;
    stats.bytesSent += this.sent;
    stats.bytesReceived += this.received;
    stats.reusedConnection = this.reused;
    if (this.connection) stats.remoteAddress = this.connection.remoteAddress;
  }

  onRequestStart(control: FlowControl): void {
    this.control = control;
    if (this.over) return control.abort(cutOff());
    this.connection?.onSend(this);
    this.listener.onSent((this.sentAt = performance.now()), this.reused);
    const length = this.uploadLength;
    if (this.uploading || !length) return;
    this.sent = length;
    // Not from here: undici is about to write, and a listener might cancel.
    queueMicrotask(() => this.listener.onUpload(length, length));
  }

  onBytes(): void {
    this.heard = true;
    if (!this.over) this.listener.onActivity((this.lastAt = performance.now()));
  }

  onResponseStart(control: FlowControl, status: number, fields: HeaderMap, statusText = ''): void {
    if (this.over) return;
    if (!this.seesBytes) this.onBytes();
    if (status < 200) return;
    const { request, connection } = this;
    if (status === 407 && isForwarded(request))
      return this.fail(proxyRefusal(request.proxy!, 407), undefined);

    const headers = toResponseHeaders(fields);
    const declared = Number(headers['content-length']);
    const noContent = status === 204 || status === 304;
    this.length = noContent || request.method === 'HEAD' ? 0 : declared >= 0 ? declared : undefined;
    this.control = control;
    this.headAt = this.lastAt;
    this.head = new ReceivedResponse(
      status,
      statusText,
      request.href,
      connection?.httpVersion ?? '1.1',
      headers,
    );
    this.listener.onHead(this.head, this.length);
    // Such a length describes a body that is not sent, but undici would wait for it or report it missing.
    if (noContent && declared > 0 && !this.over) this.end(false);
  }

  onResponseData(_control: FlowControl, chunk: Buffer): void {
    if (this.over || chunk.length === 0) return;
    if (!this.seesBytes) this.onBytes();
    this.listener.onData(chunk, (this.received += chunk.length), this.length);
  }

  onResponseEnd(): void {
    const { connection, head, length } = this;
    if (this.over) return;
    if (!head) return this.fail(cutOff(), undefined);
    if (connection) {
      // undici takes a reset for the end of a body that has no length.
      const error = length === undefined && connection.socket.destroyed && connection.socket.errored;
      if (error && !connection.multiplexed) return this.fail(cutOff(error), undefined);
      if (length !== undefined && this.received !== length) return this.fail(cutOff(), undefined);
    }
    this.end(!this.uploading && staysOpen(head));
  }

  onResponseError(_control: FlowControl | undefined, error: unknown): void {
    if (this.over) return;
    const { request } = this;
    const failure = exchangeFailure(error, this.head !== undefined, this.reused);
    const died = this.reused && this.connection!.closing;
    if (died && this.sentAt === 0) return this.fail(failure, 'unsent');
    if (failure.code !== 'CONNECTION_LOST' || this.heard) return this.fail(failure, undefined);
    const loss = died ? 'unanswered' : undefined;
    this.fail(isForwarded(request) ? proxyFailure(request.proxy!, failure) : failure, loss);
  }

  onRefused(error: unknown): void {
    this.fail(cutOff(error), this.reused && this.connection!.closing ? 'displaced' : 'unsent');
  }

  onSlice(bytes: number): void {
    if (this.over) return;
    this.listener.onActivity(performance.now());
    this.listener.onUpload((this.sent += bytes), this.uploadLength);
  }

  onUploaded(): void {
    this.uploading = false;
    if (!this.over && !this.head) this.sentAt = performance.now();
  }

  onUploadFailure(failure: Failure): void {
    this.fail(failure, undefined);
  }

  /** Only our HTTP/1.1 connections report bytes as they arrive. */
  private get seesBytes(): boolean {
    return this.connection?.multiplexed === false;
  }

  private use(connection: Connection): void {
    if (this.over) return this.pool.giveBack(connection, false);
    const { request } = this;
    this.connection = connection;
    this.reused = connection.used;
    connection.used = true;
    const forwarded = isForwarded(request);
    if (forwarded && request.proxy?.authorization) {
      request.headers['proxy-authorization'] = request.proxy.authorization;
    }
    connection.dispatch(this.message(forwarded ? request.href : request.path, SLICE), this);
  }

  private delegate(dispatcher: Pick<Dispatcher, 'dispatch'>): void {
    // Bodies in memory go whole, so that a mock can match them.
    const { headers, ...message } = this.message(this.request.path, Infinity);
    const { origin } = this.request;
    const options = { ...message, origin, headers: omitHeaders(headers), headersTimeout: 0, bodyTimeout: 0 };
    this.listener.onConnecting(performance.now());
    // A cache or a mock answers without I/O, and a run of its answers would starve timers and sockets.
    setImmediate(() => {
      try {
        if (!this.over) dispatcher.dispatch(options as Dispatcher.DispatchOptions, this);
      } catch (error) {
        this.fail(exchangeFailure(error), undefined);
      }
    });
  }

  private message(path: string, largestWhole: number): Message {
    const { method, headers, payload } = this.request;
    const length = this.uploadLength;
    if (!payload || payload.length === 0) return { method, path, headers, body: null };
    const { data } = payload;
    if (length !== undefined) headers['content-length'] = String(length);
    this.uploading = (typeof data !== 'string' && !Buffer.isBuffer(data)) || length! > largestWhole;
    return {
      method,
      path,
      headers,
      body: this.uploading ? slices(data, length, this) : (data as Message['body']),
    };
  }

  private end(intact: boolean): void {
    this.close(true, intact);
    this.listener.onEnd();
  }

  private fail(failure: Failure, loss: Loss | undefined): void {
    if (this.over) return;
    this.close(false);
    this.listener.onFailure(failure, loss);
  }

  private close(complete: boolean, intact = false): void {
    this.over = true;
    if (!complete) this.lastAt = performance.now();
    // An HTTP/1.1 exchange is stopped by closing its connection, which giving it back does.
    if (!complete && !this.seesBytes) this.control?.abort(cutOff());
    if (this.connection) this.pool.giveBack(this.connection, intact);
    else this.dial?.abort();
    this.request.payload?.close?.();
  }
}

function staysOpen({ headers, httpVersion }: ReceivedResponse): boolean {
  const { connection } = headers;
  if (connection === undefined) return httpVersion !== '1.0';
  return connection === 'keep-alive' || !/close/i.test(connection);
}
