import type { ClientHttp2Session, ClientHttp2Stream, OutgoingHttpHeaders, Settings } from 'node:http2';
import type { Socket } from 'node:net';
import { ignore } from '../model/errors.js';
import { LONGEST_TIMER } from '../model/timers.js';
import { Connection, type ConnectionSettings, type Handler, type Message } from './connection.js';
import { Http2Stream } from './http2-stream.js';

/** Servers take many resets for an attack, and close the connection: nghttp2 does after 1,000. */
const MOST_RESETS = 500;
const STREAM_WINDOW = 1024 * 1024;
const SESSION_WINDOW = 16 * STREAM_WINDOW;
const EXPECTS_BODY = new Set(['POST', 'PUT', 'PATCH', 'QUERY']);
const HTTP1_ONLY = new Set(['host', 'connection', 'proxy-connection', 'http2-settings']);

/**
 * An HTTP/2 connection, with the dispatch interface of an undici client but on node:http2 directly.
 * undici's client sends streamed bodies one at a time, and fails running requests on a graceful GOAWAY.
 */
export class Http2Connection extends Connection {
  readonly multiplexed = true;
  readonly httpVersion = '2.0';
  /** Resolves once the server's limit of streams is known, or never will be. */
  readonly settled: Promise<unknown>;
  private readonly session: ClientHttp2Session;
  private readonly idleTimeout: number;
  /** One until the server has said, since it refuses those past its limit. */
  private streams = 1;
  private resets = 0;
  private idleTimer: NodeJS.Timeout | undefined;
  private resting = false;
  private doubted = false;

  constructor(
    socket: Socket,
    remoteAddress: string | undefined,
    origin: string,
    settings: ConnectionSettings,
  ) {
    super(socket, remoteAddress);
    this.idleTimeout = settings.idleTimeout;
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

  get closing(): boolean {
    return this.session.closed || this.session.destroyed || this.socket.destroyed;
  }

  get capacity(): number {
    return this.doubted || this.resets >= MOST_RESETS ? 0 : this.streams;
  }

  dispatch(message: Message, handler: Handler): void {
    if (this.resting) {
      this.resting = false;
      this.socket.ref();
    }
    const { body } = message;
    let stream: ClientHttp2Stream;
    try {
      stream = this.session.request(toHttp2Headers(message), { endStream: body === null });
    } catch (error) {
      return this.closing ? handler.onRefused(error) : handler.onResponseError(undefined, error);
    }
    new Http2Stream(stream, handler, this.onReset).send(body);
  }

  private readonly onReset = (): void => {
    this.resets++;
  };

  /** It takes no new exchange until it answers a PING, or every retry would go down the same dead line. */
  override doubt(): void {
    if (this.doubted || this.closing) return;
    this.doubted = true;
    this.session.ping((error) => (this.doubted = error !== null));
  }

  rest(): void {
    this.resting = true;
    this.socket.unref();
    if (this.idleTimer) this.idleTimer.refresh();
    else if (this.idleTimeout <= LONGEST_TIMER) {
      this.idleTimer = setTimeout(() => this.resting && this.destroy(), this.idleTimeout).unref();
    }
  }

  override destroy(): void {
    clearTimeout(this.idleTimer);
    this.session.destroy();
    super.destroy();
  }
}

function toHttp2Headers({ method, path, headers, body }: Message): OutgoingHttpHeaders {
  const result: OutgoingHttpHeaders = { ':method': method, ':path': path };
  if (headers.host !== undefined) result[':authority'] = headers.host;
  for (const name in headers) {
    if (headers[name] !== undefined && !HTTP1_ONLY.has(name)) result[name] = headers[name];
  }
  if (result.te !== 'trailers') delete result.te;
  if (body === null && EXPECTS_BODY.has(method)) result['content-length'] = '0';
  return result;
}
