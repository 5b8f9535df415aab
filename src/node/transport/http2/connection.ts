import type { ClientHttp2Session, ClientHttp2Stream, OutgoingHttpHeaders, Settings } from 'node:http2';
import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import { ignore } from '../../../kernel/errors.js';
import { LONGEST_TIMER } from '../../../kernel/scheduling/clock.js';
import type { Dial } from '../../network/dial.js';
import { afterRealDelay } from '../../primitives/timers.js';
import type { Handler, Message } from '../connection.js';
import { cutOff } from '../faults.js';
import { type ConnectionOwner, PooledConnection } from '../pooled-connection.js';
import { Trace } from '../trace.js';
import { Delivery } from './delivery.js';
import { watchForReset } from './reset-watch.js';
import { Http2Stream, type StreamConnection } from './stream.js';
import nodeTimers from 'node:timers';

/** Servers take many resets for an attack, and close the connection: nghttp2 does after 1,000. */
const MOST_RESETS = 500;
const STREAM_WINDOW = 1024 * 1024;
const SESSION_WINDOW = 16 * STREAM_WINDOW;
/** Added to the time that connecting took, to give the longest that a live server should take to answer a PING. */
const PING_MARGIN = 25;
const EXPECTS_BODY = new Set(['POST', 'PUT', 'PATCH', 'QUERY']);
const HTTP1_ONLY = new Set(['host', 'connection', 'proxy-connection', 'http2-settings']);

/**
 * An HTTP/2 connection, on node:http2 directly.
 * undici's client sends streamed bodies one at a time, and fails running requests on a graceful GOAWAY.
 */
export class Http2Connection extends PooledConnection implements StreamConnection {
  readonly multiplexed = true;
  readonly httpVersion = '2.0';
  /** Resolves once the server's limit of streams is known, or never will be. */
  readonly settled: Promise<unknown>;
  /** While it is in doubt, and only briefly: resolves when it has answered, or should have. */
  checking: Promise<void> | undefined;
  private readonly session: ClientHttp2Session;
  private readonly origin: string;
  private readonly patience: number;
  /** One until the server has said, since it refuses those past its limit. */
  private streams = 1;
  private resets = 0;
  /** Streams whose reader has stopped. */
  private unread = 0;
  private holdsProcess = true;
  private heardAt = performance.now();
  private readonly delivery: Delivery;
  private idleTimer: NodeJS.Timeout | undefined;
  private resting = false;
  private doubted = false;
  /** It is to close, once the server has read its uploads. */
  private dismissed = false;

  constructor(owner: ConnectionOwner, socket: Socket, dial: Dial) {
    super(owner, socket, dial);
    const { settings } = owner;
    const { origin } = dial.route;
    this.origin = origin;
    this.patience = dial.handshakeTime + PING_MARGIN;
    const session = (this.session = process.getBuiltinModule('node:http2').connect(origin, {
      createConnection: () => socket,
      settings: {
        enablePush: false,
        initialWindowSize: STREAM_WINDOW,
        maxHeaderListSize: settings.maxHeaderSize,
      },
      // Flow control and maxHeaderSize bound both already; the defaults would reset healthy streams.
      maxSessionMemory: 4096,
      maxHeaderListPairs: Math.ceil(settings.maxHeaderSize / 32),
    }));
    this.delivery = new Delivery(session, socket, () => {
      if (this.dismissed) this.destroy();
      else this.holdProcess();
    });
    watchForReset(socket);
    // After a GOAWAY, Node.js would take a reset for a clean end, and so a cut upload for one that was declined.
    socket.prependListener('error', (error) => session.destroy(error));
    // Each stream reports the session's error as its own.
    session.on('error', ignore);
    session.once('connect', () => session.destroyed || session.setLocalWindowSize(SESSION_WINDOW));
    session.on(
      'remoteSettings',
      ({ maxConcurrentStreams }: Settings) => (this.streams = maxConcurrentStreams ?? Infinity),
    );
    session.once('close', () => this.destroy());
    this.settled = new Promise((resolve) => session.once('remoteSettings', resolve).once('close', resolve));
  }

  get maxHeaderSize(): number {
    return this.owner.settings.maxHeaderSize;
  }

  get closing(): boolean {
    return this.dismissed || this.session.closed || this.session.destroyed || this.socket.destroyed;
  }

  hasRoom(): boolean {
    return !this.doubted && this.resets < MOST_RESETS && this.users < this.streams;
  }

  send(message: Message, handler: Handler): void {
    this.used = true;
    this.resting = false;
    this.holdProcess();
    const { body } = message;
    const trace = Trace.begin(this.origin, message);
    let stream: ClientHttp2Stream;
    try {
      const headers = toHttp2Headers(trace ? { ...message, headers: trace.headers } : message, this.origin);
      stream = this.session.request(headers, { endStream: body === null });
    } catch (error) {
      trace?.end(error);
      return this.closing ? handler.onLost(cutOff(error), 'unsent') : handler.onResponseError(error);
    }
    trace?.sent(this.socket);
    new Http2Stream(stream, handler, this, trace).send(body);
  }

  onHeard(): void {
    this.heardAt = performance.now();
  }

  /** A request that is given up on a silent connection may have met a dead line, and every later one would too. */
  onReset(): void {
    this.resets++;
    if (this.doubted || this.closing || performance.now() - this.heardAt < this.patience) return;
    this.doubted = true;
    this.checking = new Promise<void>((resolve) => {
      afterRealDelay(this.patience, resolve);
      this.session.ping((error) => {
        this.doubted = error !== null;
        this.onHeard();
        resolve();
      });
    }).then(() => (this.checking = undefined));
  }

  onUploadAccepted(): void {
    this.delivery.add();
    this.holdProcess();
  }

  onUnread(change: 1 | -1): void {
    this.unread += change;
    this.holdProcess();
  }

  override release(intact: boolean): void {
    super.release(intact);
    this.holdProcess();
  }

  onHttp1Required(): void {
    this.owner.avoidHttp2(this);
  }

  rest(): void {
    const { idleTimeout } = this.owner.settings;
    this.resting = true;
    if (this.idleTimer) this.idleTimer.refresh();
    else if (idleTimeout <= LONGEST_TIMER) {
      this.idleTimer = nodeTimers.setTimeout(() => this.resting && this.destroy(), idleTimeout).unref();
    }
  }

  override destroy(): void {
    nodeTimers.clearTimeout(this.idleTimer);
    this.dismissed = true;
    if (this.delivery.pending) return;
    this.session.destroy();
    super.destroy();
  }

  /** Neither an idle connection nor a body that nobody reads keeps the process alive. */
  private holdProcess(): void {
    const holds = this.users > this.unread || this.delivery.pending;
    if (holds !== this.holdsProcess) this.socket[holds ? 'ref' : 'unref']();
    this.holdsProcess = holds;
  }
}

function toHttp2Headers({ method, path, headers, body }: Message, origin: string): OutgoingHttpHeaders {
  const result: OutgoingHttpHeaders = {
    ':method': method,
    ':path': path,
    ':authority': headers.host ?? origin.slice('https://'.length),
  };
  for (const name in headers) {
    if (headers[name] !== undefined && !HTTP1_ONLY.has(name)) result[name] = headers[name];
  }
  if (result.te !== 'trailers') delete result.te;
  if (body === null && EXPECTS_BODY.has(method)) result['content-length'] = '0';
  return result;
}
