import type { Socket } from 'node:net';
import type { Client, Dispatcher } from 'undici';
import { Failure } from '../../../kernel/errors.js';
import { type HeaderMap, IDEMPOTENT_METHODS, type Spellings } from '../../../kernel/messages/headers.js';
import { isBodiless, isSuccess } from '../../../kernel/messages/response.js';
import { LONGEST_TIMER } from '../../../kernel/scheduling/clock.js';
import type { Dial } from '../../network/dial.js';
import { currentTimers } from '../../primitives/time.js';
import { nextTurn } from '../../primitives/timers.js';
import { type FlowControl, type Handler, isStreamed, mayLag, type Message } from '../connection.js';
import { cutOff } from '../faults.js';
import { type ConnectionOwner, PooledConnection } from '../pooled-connection.js';
import { abortTraced, dispatchTraced } from '../trace.js';
import { afterWrites, delayWriteErrors, untilFlushed } from '../upload-socket.js';
import { filterSocket } from './filter-socket.js';
import { fieldsOf } from './head-fields.js';
import { NotHttp, ResponseRepair } from './response-repair.js';
import { clientOn } from './undici-client.js';

/** How long before the end of a server's announced Keep-Alive timeout we stop using the connection. */
const KEEP_ALIVE_MARGIN = 500;

type Pass = (chunk: Buffer | null) => void;

/** An HTTP/1.1 connection: one undici client, one exchange at a time, and the repair stage in front. */
export class Http1Connection extends PooledConnection implements Dispatcher.DispatchHandler, FlowControl {
  readonly multiplexed = false;
  traced: object | undefined = undefined;
  private readonly client: Client;
  private readonly repair: ResponseRepair;
  private handler: Handler | undefined = undefined;
  /** How undici is told to stop the present exchange, and to go on with its response. */
  private stopExchange: ((reason?: Error) => void) | undefined = undefined;
  private resumeResponse: (() => void) | undefined = undefined;
  private paused = false;
  private method = '';
  /** From the writing of a request to its response's end. */
  private receiving = false;
  private answered = false;
  private hasUploaded = false;
  private uploading = false;
  /** Set until a 2xx has come, if the body is in one piece and may still be leaving then. */
  private mayLag = false;
  /** The end of a 2xx that came during the upload. undici would stop sending if it saw it. */
  private heldEnd: (() => void)[] = [];
  /** The length of a body that the last response described and must not have, as after HEAD. Some send it anyway. */
  private strayLength = 0;

  constructor(owner: ConnectionOwner, socket: Socket, dial: Dial) {
    super(owner, socket, dial);
    const { maxHeaderSize } = owner.settings;
    const idleTimeout = Math.min(owner.settings.idleTimeout, LONGEST_TIMER);
    this.repair = new ResponseRepair(maxHeaderSize);
    this.client = clientOn(socket, dial.route.origin, {
      maxHeaderSize,
      keepAliveTimeout: idleTimeout,
      keepAliveMaxTimeout: idleTimeout,
      keepAliveTimeoutThreshold: KEEP_ALIVE_MARGIN,
    });
    filterSocket(socket, (chunk, pass) => (chunk ? this.onChunk(chunk, pass) : this.onEof(pass)));
  }

  get httpVersion(): string {
    return this.repair.head?.text['HTTP/1.'.length] === '0' ? '1.0' : '1.1';
  }

  get closing(): boolean {
    // Before undici uses a connection again it waits for an immediate, and a fake one may never come. It also calls
    // `unref` on the idle connection's timer, and nothing could catch the error if there were none.
    const { fake, hasUnref } = currentTimers();
    return this.socket.destroyed || this.repair.unsafeToReuse || fake || !hasUnref;
  }

  hasRoom(resendable: boolean): boolean {
    return this.users === 0 && (resendable || this.strayLength === 0);
  }

  send({ method, path, headers, spellings, body }: Message, handler: Handler): void {
    const { socket } = this;
    if (body !== null && !this.hasUploaded) delayWriteErrors(socket);
    this.hasUploaded ||= body !== null;
    this.uploading = isStreamed(body);
    this.mayLag = mayLag(body);
    this.handler = handler;
    this.method = method;
    const options = {
      method,
      path,
      headers: spellings ? respell(headers, spellings) : headers,
      body: isStreamed(body) ? untilFlushed(body, socket, () => this.onUploaded()) : body,
      // Without `reset: false`, undici closes the connection after HEAD. `blocking` only matters to pipelines.
      reset: !this.owner.settings.keepAlive,
      blocking: false,
    } as Dispatcher.DispatchOptions;
    // A request that might not be sent twice first waits for what the server sent after its last response: a
    // close, or bytes that would pass for the next one. Given it a turn late, undici reads before it writes.
    const careful = this.used && (body !== null || !IDEMPOTENT_METHODS.has(method));
    this.used = true;
    if (careful) nextTurn(() => dispatchTraced(this.client, options, this));
    else dispatchTraced(this.client, options, this);
  }

  pause(): void {
    this.paused = true;
    // A body that nobody reads does not keep the process alive.
    if (!this.uploading) this.socket.unref();
  }

  resume(): void {
    this.socket.ref();
    if (!this.paused) return;
    this.paused = false;
    this.resumeResponse?.();
  }

  abort(reason: Error): void {
    const abort = this.stopExchange;
    this.stopExchange = undefined;
    abortTraced(abort && { abort }, this.traced, reason);
  }

  /** undici itself times an idle connection, and lets the process exit past it. */
  rest(): void {
    this.handler = this.traced = undefined;
  }

  /** Without an error, undici would wait forever to write the rest of a body, and its source would stay open. */
  override destroy(): void {
    this.socket.destroy(this.hasUploaded ? cutOff() : undefined);
  }

  // These are undici's raw callbacks. Its others would decode each header a second time.

  onConnect(abort: (reason?: Error) => void): void {
    this.receiving = true;
    this.repair.expect(this.method);
    this.stopExchange = abort;
    this.resumeResponse = undefined;
    this.paused = false;
    this.handler?.onRequestStart(this);
  }

  onHeaders(status: number, _fields: unknown, resume: () => void, statusText: string): boolean {
    // Interim responses never get here. After any other of that kind, the repair stage has lost its place.
    if (status < 200) throw new Failure('INVALID_RESPONSE', `the response has the status ${status}`);
    this.resumeResponse = resume;
    const headers = fieldsOf(this.repair.head!.text);
    const unframed = this.method === 'HEAD' ? Infinity : 0;
    this.strayLength = isBodiless(this.method, status)
      ? Number(headers['content-length'] ?? (headers['transfer-encoding'] ? Infinity : unframed))
      : 0;
    this.handler?.onResponseStart(status, headers, statusText);
    return !this.paused;
  }

  onData(chunk: Buffer): boolean {
    this.handler?.onResponseData(chunk);
    return !this.paused;
  }

  onComplete(): void {
    const { socket, handler } = this;
    this.receiving = false;
    this.answered = true;
    // undici takes a reset for the end of a body that has no length.
    if (socket.errored && !this.repair.complete) this.onError(socket.errored);
    else handler?.onResponseEnd();
  }

  onError(error: unknown): void {
    // On a connection that has served before, it is what the last response left behind.
    if (error instanceof NotHttp && this.answered) this.handler?.onLost(error, 'unanswered');
    else if (this.heldEnd.length > 0 && this.socket.readableLength === 0)
      this.handler?.onResponseError(error, true);
    else this.handler?.onResponseError(error);
  }

  private onChunk(chunk: Buffer, pass: Pass): void {
    const { repair } = this;
    if (!this.receiving) return this.destroy();
    this.handler?.onBytes();
    if (this.isStrayBody(chunk)) throw new NotHttp();
    const pieces = repair.filter(chunk);
    if (this.mayLag && isSuccess(repair.head?.status ?? 0)) this.awaitLaggingBody();
    // With a length, the exchange holds undici on the last byte by itself.
    const last = this.mustHoldEnd && repair.endedInChunks && pieces.pop();
    for (const piece of pieces) pass(piece);
    if (!last) return;
    if (last.length > 1) pass(last.subarray(0, -1));
    this.heldEnd.push(() => pass(last.subarray(-1)));
  }

  private onEof(pass: Pass): void {
    const { complete, head } = this.repair;
    if (this.mustHoldEnd && (complete || head?.framing === undefined)) this.heldEnd.push(() => pass(null));
    else pass(null);
  }

  /** A body that looks like a response is told by its length. A true response of that length costs one resend. */
  private isStrayBody(chunk: Buffer): boolean {
    const { strayLength } = this;
    if (strayLength === 0 || strayLength > chunk.length || this.repair.head) return false;
    return (
      chunk.length === strayLength ||
      chunk.toString('latin1', strayLength, strayLength + 'HTTP/'.length) === 'HTTP/'
    );
  }

  private get mustHoldEnd(): boolean {
    return this.uploading && isSuccess(this.repair.head?.status ?? 0);
  }

  private awaitLaggingBody(): void {
    this.mayLag = false;
    // Not `holdsUnsent`: a write whose error is being delayed has an empty queue too.
    if (this.socket.writableLength === 0) return;
    this.uploading = true;
    this.handler?.onStillUploading();
    afterWrites(this.socket, (haveLeft) => haveLeft && this.onUploaded());
  }

  private onUploaded(): void {
    this.uploading = false;
    this.handler?.onUploaded();
    for (const release of this.heldEnd.splice(0)) release();
  }
}

function respell(headers: HeaderMap, spellings: Spellings): HeaderMap {
  const spelt: HeaderMap = {};
  for (const name in headers) spelt[Object.hasOwn(spellings, name) ? spellings[name]! : name] = headers[name];
  return spelt;
}
