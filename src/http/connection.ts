import type { Socket } from 'node:net';
import type { Dispatcher } from 'undici';
import type { DispatcherLike } from '../model/client-options.js';
import type { HeaderMap } from '../model/headers.js';
import type { NetworkSettings } from '../network/dial.js';

/** The client's options that bear on its connections. */
export interface ConnectionSettings extends NetworkSettings {
  readonly keepAlive: boolean;
  readonly idleTimeout: number;
  readonly maxIdleConnections: number;
  readonly maxHeaderSize: number;
  readonly dispatcher: DispatcherLike | undefined;
}

export interface Message {
  readonly method: string;
  readonly path: string;
  readonly headers: HeaderMap;
  readonly body: string | Buffer | AsyncIterable<Buffer> | null;
}

/** The part of undici's controller that an exchange uses. */
export type FlowControl = Pick<Dispatcher.DispatchController, 'pause' | 'resume' | 'abort'>;

/** undici's handler interface, with what only our own connections can tell. */
export interface Handler {
  onRequestStart(control: FlowControl): void;
  onResponseStart(control: FlowControl, status: number, headers: HeaderMap, statusText?: string): void;
  onResponseData(control: FlowControl, chunk: Buffer): void;
  onResponseEnd(): void;
  onResponseError(control: FlowControl | undefined, error: unknown): void;
  /** Bytes arrived, whether or not they complete anything. */
  onBytes(): void;
  /** The server has promised that it did not act on the request. */
  onRefused(error: unknown): void;
}

/** One socket, for as long as it lives. */
export abstract class Connection {
  readonly socket: Socket;
  readonly remoteAddress: string | undefined;
  /** Exchanges that have taken it from the pool and not given it back. */
  users = 0;
  /** Whether it has carried an exchange. */
  used = false;
  /** Its neighbours among the pool's idle connections. */
  older: Connection | undefined = undefined;
  newer: Connection | undefined = undefined;
  abstract readonly httpVersion: string;
  abstract readonly multiplexed: boolean;

  constructor(socket: Socket, remoteAddress: string | undefined) {
    this.socket = socket;
    this.remoteAddress = remoteAddress;
  }

  /** Whether it takes no new exchange, ever. */
  abstract get closing(): boolean;

  /** How many exchanges it can carry at once. */
  abstract get capacity(): number;

  abstract dispatch(message: Message, handler: Handler): void;

  /** The handler's request is about to be written. */
  onSend(_handler: Handler): void {}

  /** An exchange on it has timed out, so it may be dead. */
  doubt(): void {}

  /** It has no users left, and stays for later ones. */
  abstract rest(): void;

  destroy(): void {
    this.socket.destroy();
  }
}
