import type { Socket } from 'node:net';
import type { Dial } from '../network/dial.js';
import { keyOf } from '../network/route.js';
import type { ConnectionSettings } from '../options/connection.js';
import { now } from '../primitives/time.js';
import type { Connection, Handler, Message } from './connection.js';
import { SLICE } from './outgoing-body.js';

/** The pool, as its connections see it. */
export interface ConnectionOwner {
  readonly settings: ConnectionSettings;
  giveBack(connection: PooledConnection, intact: boolean): void;
  /** The server has asked that this connection's route use HTTP/1.1. */
  avoidHttp2(connection: PooledConnection): void;
}

/** A connection on a socket of ours, for as long as that lives. */
export abstract class PooledConnection implements Connection {
  readonly socket: Socket;
  /** Its route's, by which it is shared. */
  readonly key: string;
  readonly remoteAddress: string | undefined;
  readonly largestWholeBody = SLICE;
  /** Exchanges that have taken it from the pool and not given it back. */
  users = 0;
  used = false;
  /** Its neighbours among the pool's idle connections. */
  older: PooledConnection | undefined = undefined;
  newer: PooledConnection | undefined = undefined;
  abstract readonly httpVersion: string;
  abstract readonly multiplexed: boolean;
  protected readonly owner: ConnectionOwner;
  private readonly retiresAt: number;

  constructor(owner: ConnectionOwner, socket: Socket, dial: Dial) {
    this.owner = owner;
    this.socket = socket;
    this.key = keyOf(dial.route);
    this.remoteAddress = dial.remoteAddress;
    // Connections that were opened together are not all replaced together.
    this.retiresAt = now() + owner.settings.maxConnectionAge * (1 - 0.15 * Math.random());
  }

  /** Whether it is too old for a new exchange. */
  get isRetired(): boolean {
    return now() >= this.retiresAt;
  }

  abstract get closing(): boolean;

  /** Whether it can take one more exchange now. `resendable`: one that could be sent again if it were lost. */
  abstract hasRoom(resendable: boolean): boolean;

  abstract send(message: Message, handler: Handler): void;

  release(intact: boolean): void {
    this.owner.giveBack(this, intact);
  }

  /** It has no users left, and stays for later ones. */
  abstract rest(): void;

  destroy(): void {
    this.socket.destroy();
  }
}
