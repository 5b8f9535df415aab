import type { Socket } from 'node:net';
import type { Client, Dispatcher } from 'undici';
import { IDEMPOTENT_METHODS } from '../model/methods.js';
import { LONGEST_TIMER } from '../model/timers.js';
import { Connection, type ConnectionSettings, type Handler, type Message } from './connection.js';
import { cutOff } from './faults.js';
import { HeadFilter } from './head-filter.js';
import { intercept } from './intercept.js';
import { clientOn } from './undici-client.js';

/** How long before the end of a server's announced Keep-Alive timeout we stop using the connection. */
const KEEP_ALIVE_MARGIN = 500;

type WriteCallback = (error?: Error | null) => void;

/** An HTTP/1.1 connection: one undici client, one exchange at a time. */
export class Http1Connection extends Connection {
  readonly multiplexed = false;
  private readonly client: Client;
  private readonly heads: HeadFilter;
  private readonly keepAlive: boolean;
  private reader: Handler | undefined;
  private hasSent = false;
  private hasUploaded = false;

  constructor(
    socket: Socket,
    remoteAddress: string | undefined,
    origin: string,
    settings: ConnectionSettings,
  ) {
    super(socket, remoteAddress);
    const idleTimeout = Math.min(settings.idleTimeout, LONGEST_TIMER);
    this.keepAlive = settings.keepAlive;
    this.heads = new HeadFilter(settings.maxHeaderSize);
    this.client = clientOn(socket, origin, {
      maxHeaderSize: settings.maxHeaderSize,
      keepAliveTimeout: idleTimeout,
      keepAliveMaxTimeout: idleTimeout,
      keepAliveTimeoutThreshold: KEEP_ALIVE_MARGIN,
    });
    intercept(socket, (chunk, pass) => {
      const bytes = chunk && this.filter(chunk);
      if (bytes !== undefined) pass(bytes);
    });
  }

  get httpVersion(): string {
    return this.heads.httpVersion;
  }

  get closing(): boolean {
    return this.socket.destroyed;
  }

  get capacity(): number {
    return 1;
  }

  dispatch({ method, path, headers, body }: Message, handler: Handler): void {
    if (body !== null && !this.hasUploaded) this.delayWriteErrors();
    // Without `reset: false`, undici closes the connection after HEAD. `blocking` only matters to pipelines.
    const options = { method, path, headers, body, reset: !this.keepAlive, blocking: false };
    // A request that might not be sent twice first waits for what the server sent after its last response: a
    // close, or bytes that would pass for the next one. Given it a turn late, undici reads before it writes.
    const careful = this.hasSent && (body !== null || !IDEMPOTENT_METHODS.has(method));
    if (careful) setImmediate(send, this.client, options, handler);
    else send(this.client, options, handler);
  }

  override onSend(handler: Handler): void {
    this.hasSent = true;
    this.reader = handler;
    this.heads.expect();
  }

  /** undici itself times an idle connection, and lets the process exit past it. */
  rest(): void {
    this.reader = undefined;
  }

  /** Without an error, undici would wait forever to write the rest of a body, and its source would stay open. */
  override destroy(): void {
    this.socket.destroy(this.hasUploaded ? cutOff() : undefined);
  }

  filter(chunk: Buffer): Buffer | undefined {
    this.reader?.onBytes();
    return this.heads.filter(chunk);
  }

  /**
   * A server that refuses an upload answers and closes, which makes our next write fail. Node.js would destroy
   * the socket there and then, with the answer unread, so the failure waits for one round of reading.
   */
  private delayWriteErrors(): void {
    this.hasUploaded = true;
    const { socket } = this;
    const write = socket._write.bind(socket);
    const writev = socket._writev?.bind(socket);
    socket._write = (chunk, encoding, callback) => write(chunk, encoding, patient(callback));
    if (writev) socket._writev = (chunks, callback) => writev(chunks, patient(callback));
  }
}

function send(client: Client, message: Message, handler: Handler): void {
  client.dispatch(message as Dispatcher.DispatchOptions, handler);
}

function patient(callback: WriteCallback): WriteCallback {
  return (error) => (error ? void setImmediate(() => setImmediate(callback, error)) : callback());
}
