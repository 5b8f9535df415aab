import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { Failure } from '../model/errors.js';
import { LinkedList } from '../model/linked-list.js';
import { isAllowed } from '../network/addresses.js';
import type { Dial, Network } from '../network/dial.js';
import { keyOf, type Route } from '../network/route.js';
import { TlsConnectors } from '../network/tls-connectors.js';
import { httpTunnel } from './connect-tunnel.js';
import type { Connection, ConnectionSettings } from './connection.js';
import { Http1Connection } from './http1-connection.js';
import { Http2Connection } from './http2-connection.js';

/** The connections of one route. It exists only while it has any. */
interface Group {
  readonly key: string;
  /** Those worth looking at for a new exchange: idle HTTP/1.1 ones, most recent last, and all HTTP/2 ones. */
  readonly offered: Connection[];
  size: number;
  speaksHttp1: boolean;
}

/**
 * A client's connections. undici's own pool scans its clients for each request and has no cap over all
 * origins; here taking and giving back an HTTP/1.1 connection cost O(1).
 */
export class Pool implements Network {
  readonly settings: ConnectionSettings;
  readonly tlsConnectors = new TlsConnectors();
  readonly httpTunnel = httpTunnel;
  private readonly groups = new Map<string, Group>();
  private readonly members = new Map<Connection, Group>();
  /** The longest unused comes first. */
  private readonly idle = new LinkedList<Connection>();
  /** Dials that may bring HTTP/2. Each resolves to whether waiting for such a dial is still worthwhile. */
  private readonly negotiations = new Map<string, Promise<boolean>>();

  constructor(settings: ConnectionSettings) {
    this.settings = settings;
  }

  get counts(): { open: number; idle: number } {
    return { open: this.members.size, idle: this.idle.size };
  }

  /** An open connection with room, if there is one. `skipIdle` passes over those that may have gone stale. */
  take(route: Route, skipIdle: boolean): Connection | undefined {
    const offered = this.groups.get(keyOf(route))?.offered;
    if (!offered) return undefined;
    for (let index = offered.length - 1; index >= 0; index--) {
      const connection = offered[index]!;
      if (connection.closing || connection.users >= connection.capacity) continue;
      if (skipIdle && connection.users === 0) continue;
      if (route.allowAddress && !isAllowed(connection.remoteAddress ?? '', route.allowAddress)) continue;
      if (!connection.multiplexed) removeAt(offered, index);
      this.idle.remove(connection);
      connection.users++;
      return connection;
    }
    return undefined;
  }

  /** A connection made by `dial`, or an HTTP/2 one that another dial was already making. */
  async open(dial: Dial): Promise<Connection> {
    const { route } = dial;
    const key = keyOf(route);
    let mayShare = this.settings.http2 && route.secure && !this.groups.get(key)?.speaksHttp1;
    for (let other = this.negotiations.get(key); mayShare && other; other = this.negotiations.get(key)) {
      mayShare = await other;
      if (dial.aborted) throw new Failure('CANCELLED', 'aborted');
      const shared = this.take(route, false);
      if (shared) return shared;
    }
    const opening = dial.run('http').then((socket) => this.adopt(socket, dial, key));
    if (mayShare) {
      const verdict = opening.then(
        (connection) => connection instanceof Http2Connection && connection.settled.then(() => true),
        () => dial.aborted,
      );
      this.negotiations.set(
        key,
        verdict.finally(() => this.negotiations.delete(key)),
      );
    }
    return opening;
  }

  /** `intact` says that the exchange left nothing half sent or half read. HTTP/2 does not need that. */
  giveBack(connection: Connection, intact: boolean): void {
    if (--connection.users > 0) return;
    const group = this.members.get(connection);
    if (!group) return;
    const reusable = this.settings.keepAlive && !connection.closing && (intact || connection.multiplexed);
    if (!reusable) return this.drop(connection);
    connection.rest();
    if (!connection.multiplexed) group.offered.push(connection);
    this.idle.add(connection);
    if (this.idle.size > this.settings.maxIdleConnections) this.drop(this.idle.oldest!);
  }

  closeIdle(): number {
    const count = this.idle.size;
    while (this.idle.oldest) this.drop(this.idle.oldest);
    return count;
  }

  /** Resolves when every socket has closed. */
  async closeAll(): Promise<void> {
    const closing = Array.from(this.members.keys(), (connection) => {
      const closed = new Promise((resolve) => connection.socket.once('close', resolve));
      this.drop(connection);
      return closed;
    });
    await Promise.all(closing);
  }

  private adopt(socket: Socket, dial: Dial, key: string): Connection {
    if (socket.destroyed || dial.aborted) {
      socket.destroy();
      throw new Failure('CONNECTION_LOST', 'the server closed the connection', socket.errored ?? undefined);
    }
    const Kind = (socket as TLSSocket).alpnProtocol === 'h2' ? Http2Connection : Http1Connection;
    const connection = new Kind(socket, dial.remoteAddress, dial.route.origin, this.settings);
    const group = this.groups.get(key) ?? { key, offered: [], size: 0, speaksHttp1: false };
    this.groups.set(key, group);
    this.members.set(connection, group);
    group.size++;
    group.speaksHttp1 = !connection.multiplexed;
    if (connection.multiplexed) group.offered.push(connection);
    connection.users = 1;
    socket.once('close', () => this.forget(connection));
    return connection;
  }

  private drop(connection: Connection): void {
    this.forget(connection);
    connection.destroy();
  }

  private forget(connection: Connection): void {
    const group = this.members.get(connection);
    if (!group) return;
    this.members.delete(connection);
    if (this.idle.remove(connection) || connection.multiplexed) {
      removeAt(group.offered, group.offered.indexOf(connection));
    }
    if (--group.size === 0) this.groups.delete(group.key);
  }
}

function removeAt(connections: Connection[], index: number): void {
  if (index === connections.length - 1) connections.pop();
  else connections.splice(index, 1);
}
