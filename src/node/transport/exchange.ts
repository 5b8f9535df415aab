import type { AsyncResource } from 'node:async_hooks';
import { UnreadBodies } from '../../features/unread/index.js';
import type { Payload } from '../../kernel/body/upload.js';
import type { Reception, Wire } from '../../kernel/chain/reception.js';
import { ByteList } from '../../kernel/collections/byte-list.js';
import { Failure, type Loss } from '../../kernel/errors.js';
import type { HeaderMap, Spellings } from '../../kernel/messages/headers.js';
import { isBodiless, ReceivedResponse } from '../../kernel/messages/response.js';
import { soon } from '../../kernel/scheduling/clock.js';
import type { Stats } from '../../kernel/types/stats.js';
import { lacksDescriptor } from '../network/descriptors.js';
import { Dial } from '../network/dial.js';
import { proxyFailure, proxyRefusal } from '../network/faults.js';
import { isForwarded } from '../network/route.js';
import { now } from '../primitives/time.js';
import type { Connection, FlowControl, Handler, Message } from './connection.js';
import { cutOff, exchangeFailure, uploadCutOff } from './faults.js';
import { lengthOf, slices, type UploadWatcher } from './outgoing-body.js';
import type { ConnectionRequest, Pool } from './pool.js';
import { BODY_SKIPPED, Trace } from './trace.js';

export interface ExchangeRequest extends ConnectionRequest {
  readonly href: string;
  readonly path: string;
  readonly method: string;
  /** The exchange's own to change. */
  readonly headers: HeaderMap;
  readonly spellings: Spellings | undefined;
  readonly payload: Payload | undefined;
  /** The async context of the call that made the request. */
  readonly scope: AsyncResource;
  readonly connectTimeout: number;
  /** How many it may need, with its socket. */
  readonly descriptors: number;
}

/** Past this many chunks of under `TINY` bytes, such chunks are joined, since each costs every later stage. */
const MOST_TINY = 16;
const TINY = 256;

/** One request and its response, on one connection of any kind. */
export class Exchange implements Wire, Handler, UploadWatcher {
  private readonly pool: Pool;
  private readonly request: ExchangeRequest;
  private readonly listener: Reception;
  private dial: Dial | undefined = undefined;
  private connection: Connection | undefined = undefined;
  private control: FlowControl | undefined = undefined;
  private head: ReceivedResponse | undefined = undefined;
  /** Set once it has had to wait for a descriptor. */
  private stopWaiting: (() => void) | undefined = undefined;
  private over = false;
  private reused = false;
  private heard = false;
  private headCounted = false;
  private uploading = false;
  /** A mock may answer without reading the body at all. */
  private uploadBegun = false;
  private uploadLength: number | undefined = undefined;
  private length: number | undefined = undefined;
  private tinyChunks = 0;
  private gathered: ByteList | undefined = undefined;
  private sent = 0;
  private received = 0;
  private sentAt = 0;
  private headAt = 0;
  private lastAt = 0;

  constructor(pool: Pool, request: ExchangeRequest, listener: Reception) {
    this.pool = pool;
    this.request = request;
    this.listener = listener;
  }

  get wasSent(): boolean {
    return this.sentAt > 0;
  }

  get isUploading(): boolean {
    return this.uploading;
  }

  start(): void {
    const { pool, request } = this;
    try {
      this.uploadLength = lengthOf(request.payload, request.headers);
      const connection = pool.take(request);
      if (connection) return this.use(connection);
    } catch (error) {
      return this.fail(exchangeFailure(error), undefined);
    }
    this.listener.onConnecting(now());
    this.dial = new Dial(pool, request, request.connectTimeout);
    pool.open(this.dial, request.descriptors).then(
      (connection) => this.use(connection),
      (error: unknown) => this.onDialFailure(error),
    );
  }

  pause(): boolean {
    // Paused on the last byte, undici would take a closing connection for a cut-off body.
    if (this.over || this.received === this.length) return false;
    this.control?.pause();
    return true;
  }

  resume(): void {
    // undici has one parser for all sockets, and we may be inside it on another's behalf.
    soon(() => this.over || this.awaitsUpload || this.control?.resume());
  }

  abort(reason?: Error): void {
    if (!this.over) this.close(reason ?? BODY_SKIPPED);
  }

  addHeadTo(stats: Stats): void {
    if (this.headCounted) return;
    this.headCounted = true;
    this.dial?.addTo(stats);
    if (this.wasSent) stats.waitTime += (this.headAt || this.lastAt) - this.sentAt;
    stats.reusedConnection = this.reused;
    if (this.connection) stats.remoteAddress = this.connection.remoteAddress;
  }

  addTo(stats: Stats): void {
    this.addHeadTo(stats);
    if (this.headAt > 0) stats.downloadTime += this.lastAt - this.headAt;
    stats.bytesSent += this.sent;
    stats.bytesReceived += this.received;
  }

  onHandOver(control: FlowControl): void {
    this.control = control;
    this.listener.onConnecting((this.sentAt = now()));
  }

  onRequestStart(control: FlowControl): void {
    this.control = control;
    if (this.over) return control.abort(cutOff());
    this.listener.onSending((this.sentAt = now()), this.reused);
    if (this.uploading) return;
    this.listener.onSent(this.sentAt);
    const length = this.uploadLength;
    if (!length) return;
    this.sent = length;
    // Not from here: undici is about to write, and a listener might cancel.
    soon(() => this.listener.onUpload(length, length));
  }

  onUploadStart(): void {
    this.uploadBegun = true;
  }

  onStillUploading(): void {
    this.uploading = this.uploadBegun = true;
  }

  onSlice(bytes: number): void {
    if (this.over) return;
    this.listener.onActivity(now());
    this.listener.onUpload((this.sent += bytes), this.uploadLength);
  }

  onUploaded(): void {
    if (this.over) return;
    const { awaitsUpload, head } = this;
    this.uploading = false;
    if (!head) return this.listener.onSent((this.sentAt = now()));
    if (awaitsUpload && this.describesUnsentBody) return this.end(false, BODY_SKIPPED);
    if (awaitsUpload) this.resume();
    this.listener.onSentAfterHead();
  }

  onUploadFailure(failure: Failure): void {
    this.fail(failure, undefined);
  }

  onBytes(): void {
    this.heard = true;
    if (!this.over) this.listener.onActivity((this.lastAt = now()));
  }

  onResponseStart(status: number, fields: HeaderMap, statusText: string): void {
    if (this.over || status < 200) return;
    const { request } = this;
    if (status === 407 && isForwarded(request))
      return this.fail(proxyRefusal(request.proxy!, 407), undefined);

    const head = new ReceivedResponse(status, statusText, request.href, this.connection!.httpVersion, fields);
    const declared = Number(head.headers['content-length']);
    this.length = isBodiless(request.method, status) ? 0 : declared >= 0 ? declared : undefined;
    this.headAt = this.lastAt;
    this.listener.onHead((this.head = head), this.length, this.headAt);
    if (this.over) return;
    if (this.awaitsUpload) this.control!.pause();
    else if (this.describesUnsentBody) this.end(false, BODY_SKIPPED);
  }

  onResponseData(chunk: Buffer): void {
    if (this.over || chunk.length === 0) return;
    this.received += chunk.length;
    if (this.gathered) this.gathered.add(chunk);
    else if (chunk.length < TINY && ++this.tinyChunks > MOST_TINY) this.gatherFrom(chunk);
    else this.listener.onData(chunk);
    if (!this.over && this.awaitsUpload) this.control!.pause();
  }

  onResponseEnd(): void {
    const { head, length } = this;
    if (this.over) return;
    if (!head || (length !== undefined && this.received !== length)) return this.fail(cutOff(), undefined);
    this.end(!this.uploading && staysOpen(head));
  }

  onResponseError(error: unknown, whole = this.received === this.length): void {
    if (this.over) return;
    const { request, head } = this;
    if (whole && this.uploading && head?.ok && !(error instanceof Failure)) {
      // A server that said it would close has declined the rest of the upload (RFC 9112, 9.5).
      return staysOpen(head) ? this.fail(uploadCutOff(error), undefined) : this.end(false);
    }
    const failure = exchangeFailure(error, head !== undefined, this.reused);
    const died = this.reused && this.connection!.closing;
    if (died && !this.wasSent) return this.fail(failure, 'unsent');
    if (failure.code !== 'CONNECTION_LOST' || this.heard) return this.fail(failure, undefined);
    const loss = died ? 'unanswered' : undefined;
    this.fail(isForwarded(request) ? proxyFailure(request.proxy!, failure) : failure, loss);
  }

  onLost(failure: Failure, loss: Loss): void {
    this.fail(failure, loss === 'unsent' && this.reused && this.connection!.closing ? 'displaced' : loss);
  }

  /** undici stops an upload at the response's end. So after a 2xx it is held on the last byte, while the server reads. */
  private get awaitsUpload(): boolean {
    return this.uploading && this.uploadBegun && this.received === this.length && this.head!.ok;
  }

  /** As a 204 or 304 with a length does. undici would wait for that body, or report it missing. */
  private get describesUnsentBody(): boolean {
    return (
      this.length === 0 && Number(this.head!.headers['content-length']) > 0 && this.request.method !== 'HEAD'
    );
  }

  private onDialFailure(error: unknown): void {
    const retry = (): void =>
      this.request.scope.runInAsyncScope(
        soon,
        undefined,
        () => (this.stopWaiting?.(), this.over || this.start()),
      );
    const leave = !this.over && lacksDescriptor(error) && this.pool.awaitDescriptor(retry);
    if (!leave) return this.fail(exchangeFailure(error), undefined);
    this.listener.onShortage();
    const endShortage = this.listener.call.kernel.stateOf(UnreadBodies).demand();
    this.stopWaiting = () => (leave(), endShortage());
  }

  private use(connection: Connection): void {
    if (this.over) return connection.release(false);
    const { request } = this;
    const { method, headers, spellings } = request;
    this.connection = connection;
    this.reused = connection.used;
    const forwarded = isForwarded(request);
    if (forwarded && request.proxy?.authorization)
      headers['proxy-authorization'] = request.proxy.authorization;
    const body = this.bodyFor(connection);
    connection.send(
      { method, path: forwarded ? request.href : request.path, headers, spellings, body },
      this,
    );
  }

  private bodyFor({ largestWholeBody }: Connection): Message['body'] {
    const { headers, payload } = this.request;
    const length = this.uploadLength;
    if (!payload || payload.length === 0) return null;
    const { data } = payload;
    if (length !== undefined) headers['content-length'] = String(length);
    if ((typeof data === 'string' || Buffer.isBuffer(data)) && length! <= largestWholeBody) return data;
    this.uploading = true;
    return slices(data, length, this);
  }

  /** Joins the chunks of one read from the socket, which delays none of them. */
  private gatherFrom(chunk: Buffer): void {
    (this.gathered = new ByteList()).add(chunk);
    soon(() => this.flush());
  }

  private flush(): void {
    const { gathered } = this;
    this.gathered = undefined;
    if (gathered && !this.over) this.listener.onData(gathered.take());
  }

  private end(intact: boolean, stop?: Error): void {
    this.flush();
    if (this.over) return;
    this.close(stop, intact);
    this.listener.onEnd();
  }

  private fail(failure: Failure, loss: Loss | undefined): void {
    if (this.over) return;
    failure.unsent ||= !this.wasSent || loss === 'unsent' || loss === 'displaced';
    failure.loss = loss;
    this.close(failure);
    this.listener.onFailure(failure);
  }

  /** `stop` is the reason, if the connection must be told to stop. */
  private close(stop: Error | undefined, intact = false): void {
    const { request } = this;
    this.over = true;
    this.stopWaiting?.();
    if (stop) {
      this.lastAt = now();
      this.control?.abort(stop);
    }
    if (this.connection) this.connection.release(intact);
    else if (this.dial) {
      this.dial.abort();
      request.scope.runInAsyncScope(() => Trace.begin(request.origin, request)?.end(stop));
    }
    request.payload?.close?.();
  }
}

function staysOpen({ headers, httpVersion }: ReceivedResponse): boolean {
  const { connection } = headers;
  if (connection === undefined) return httpVersion !== '1.0';
  return connection === 'keep-alive' || !/close/i.test(connection);
}
