import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { LinkedList } from '../../kernel/collections/linked-list.js';
import { RecentMap } from '../../kernel/collections/recent-map.js';
import { Failure } from '../../kernel/errors.js';
import { isAllowed } from '../network/addresses.js';
import { checkSpare, descriptorLimit, lacksDescriptor } from '../network/descriptors.js';
import type { Dial, Network } from '../network/dial.js';
import { keyOf, type Route } from '../network/route.js';
import { TlsConnectors } from '../network/tls-connectors.js';
import type { ConnectionSettings } from '../options/connection.js';
import type { DispatcherLike } from '../options/types.js';
import { afterRealDelay, nextTurn } from '../primitives/timers.js';
import type { Connection } from './connection.js';
import { DispatcherConnection } from './dispatcher/connection.js';
import { httpTunnel } from './http1/connect-tunnel.js';
import { Http1Connection } from './http1/connection.js';
import { Http2Connection } from './http2/connection.js';
import type { ConnectionOwner, PooledConnection } from './pooled-connection.js';

/** A route, and what an exchange asks of a connection on it. */
export interface ConnectionRequest extends Route {
  /** Do not use an idle connection, which may have gone stale. */
  readonly fresh: boolean;
  /** It could be sent again if a connection lost it. */
  readonly resendable: boolean;
  /** What `sendThrough()` has put in the place of our connections. */
  readonly standIn: DispatcherLike | undefined;
}

/** How many routes are remembered as having refused HTTP/2. */
const MOST_HTTP1_ONLY = 1000;

/** So many connections are too few to matter to the limit on descriptors. */
const FEW = 8;
const LAST_GRACE = 250;

/** The connections of one route. It exists only while it has any. */
interface Group {
  readonly key: string;
  /** Those worth looking at for a new exchange: idle HTTP/1.1 ones, most recent last, and all HTTP/2 ones. */
  readonly offered: PooledConnection[];
  size: number;
  speaksHttp1: boolean;
}

/**
 * A client's connections. undici's own pool scans its clients for each request and has no cap over all
 * origins; here taking and giving back an HTTP/1.1 connection cost O(1).
 */
export class Pool implements Network, ConnectionOwner {
  readonly settings: ConnectionSettings;
  readonly tlsConnectors = new TlsConnectors();
  readonly httpTunnel = httpTunnel;
  private readonly groups = new Map<string, Group>();
  private readonly members = new Map<PooledConnection, Group>();
  /** The longest unused comes first. */
  private readonly idle = new LinkedList<PooledConnection>();
  /** Those that were dropped, and stay open until the server has read their uploads. */
  private readonly lingering = new Set<PooledConnection>();
  /** Dials that may bring HTTP/2. Each resolves to whether waiting for such a dial is still worthwhile. */
  private readonly negotiations = new Map<string, Promise<boolean>>();

  private dialling = 0;
  /** Exchanges that wait for a descriptor, oldest first. */
  private readonly starved = new Set<() => void>();
  private readonly http1Only = new RecentMap<string, true>(MOST_HTTP1_ONLY);

  constructor(settings: ConnectionSettings) {
    this.settings = settings;
  }

  get counts(): { open: number; idle: number } {
    return { open: this.members.size, idle: this.idle.size };
  }

  /** A connection that has room now, if there is one. */
  take(request: ConnectionRequest): Connection | undefined {
    const dispatcher = this.settings.dispatcher ?? request.standIn;
    if (dispatcher) return new DispatcherConnection(dispatcher, request.origin);
    return this.takeOpen(request, request.fresh, request.resendable);
  }

  /** A connection made by `dial`, or an HTTP/2 one that was being made or checked already. */
  async open(dial: Dial, descriptors: number): Promise<PooledConnection> {
    const { route } = dial;
    const key = keyOf(route);
    const offersHttp2 = this.settings.http2 && route.secure && !this.http1Only.has(key);
    let mayShare = offersHttp2 && !this.groups.get(key)?.speaksHttp1;
    if (mayShare && route.steering?.known?.length === 0) await dial.aim();
    // A dial to another address would be of no use to it, and may hang.
    const goal = `${key} ${route.steering?.goal ?? ''}`;
    for (
      let pending = mayShare && this.pendingHttp2(key, goal);
      pending;
      pending = mayShare && this.pendingHttp2(key, goal)
    ) {
      mayShare = await pending;
      if (dial.aborted) throw new Failure('CANCELLED', 'aborted');
      const shared = this.takeOpen(route, false, false);
      if (shared) return shared;
    }
    if (this.sockets > FEW) checkSpare(this.sockets * descriptors);
    this.dialling++;
    const opening = dial.run(offersHttp2 ? 'http2' : 'http1').then(
      (socket) => (this.dialling--, this.adopt(socket, dial, key)),
      (error: unknown) => {
        this.dialling--;
        if (!lacksDescriptor(error)) this.wakeOne();
        throw error;
      },
    );
    if (mayShare) {
      const verdict = opening.then(
        (connection) => connection instanceof Http2Connection && connection.settled.then(() => true),
        () => dial.aborted,
      );
      this.negotiations.set(
        goal,
        verdict.finally(() => this.negotiations.delete(goal)),
      );
    }
    return opening;
  }

  avoidHttp2(connection: PooledConnection): void {
    this.http1Only.set(connection.key, true);
  }

  /** `intact` says that the exchange left nothing half sent or half read. HTTP/2 does not need that. */
  giveBack(connection: PooledConnection, intact: boolean): void {
    if (--connection.users > 0) return;
    const group = this.members.get(connection);
    if (!group) return;
    const reusable = this.settings.keepAlive && !connection.closing && (intact || connection.multiplexed);
    if (!reusable) return this.drop(connection);
    connection.rest();
    if (!connection.multiplexed) group.offered.push(connection);
    this.idle.add(connection);
    const { size } = this.idle;
    // The program needs descriptors too.
    if (size > this.settings.maxIdleConnections || (size > FEW && size > descriptorLimit() / 4))
      this.drop(this.idle.oldest!);
    this.wakeOne();
  }

  /**
   * The process has run out of descriptors. Calls `retry` when one may be free, and returns the way to call that off.
   * Returns undefined if none of them is ours.
   */
  awaitDescriptor(retry: () => void): (() => void) | undefined {
    if (this.sockets === 0) {
      this.wakeOne();
      return undefined;
    }
    this.starved.add(retry);
    if (this.idle.oldest) this.drop(this.idle.oldest);
    return () => void this.starved.delete(retry);
  }

  /** Gives up on the uploads that servers have accepted and may not have read. */
  hurry(): void {
    afterRealDelay(LAST_GRACE, () => this.lingering.forEach(({ socket }) => socket.destroy()));
  }

  closeIdle(): number {
    const count = this.idle.size;
    while (this.idle.oldest) this.drop(this.idle.oldest);
    return count;
  }

  /** Resolves when every socket has closed. */
  async closeAll(): Promise<void> {
    const closing = [...this.members.keys(), ...this.lingering].map((connection) => {
      const closed = new Promise((resolve) => connection.socket.once('close', resolve));
      this.drop(connection);
      return closed;
    });
    await Promise.all(closing);
  }

  private takeOpen(route: Route, skipIdle: boolean, resendable: boolean): PooledConnection | undefined {
    const key = keyOf(route);
    const offered = this.groups.get(key)?.offered;
    if (!offered) return undefined;
    for (let index = offered.length - 1; index >= 0; index--) {
      const connection = offered[index]!;
      if (connection.isRetired) {
        if (connection.users === 0) this.drop(connection);
        continue;
      }
      if (connection.closing || !connection.hasRoom(resendable)) continue;
      if (route.steering?.accepts(connection.remoteAddress ?? '') === false) continue;
      if ((skipIdle && connection.users === 0) || (connection.multiplexed && this.http1Only.has(key)))
        continue;
      if (route.allowAddress && !isAllowed(connection.remoteAddress ?? '', route.allowAddress)) continue;
      if (!connection.multiplexed) removeAt(offered, index);
      this.idle.remove(connection);
      connection.users++;
      route.steering?.onConnected(connection.remoteAddress ?? '');
      return connection;
    }
    return undefined;
  }

  /** What may soon give a route an HTTP/2 connection. It resolves to whether such waiting is still worthwhile. */
  private pendingHttp2(key: string, goal: string): Promise<boolean> | undefined {
    const inDoubt = (each: PooledConnection): each is Http2Connection =>
      each instanceof Http2Connection && !!each.checking;
    return (
      this.negotiations.get(goal) ??
      this.groups
        .get(key)
        ?.offered.find(inDoubt)
        ?.checking?.then(() => true)
    );
  }

  private adopt(socket: Socket, dial: Dial, key: string): PooledConnection {
    if (socket.destroyed || dial.aborted) {
      socket.destroy();
      throw new Failure('CONNECTION_LOST', 'the server closed the connection', socket.errored ?? undefined);
    }
    const Kind = (socket as TLSSocket).alpnProtocol === 'h2' ? Http2Connection : Http1Connection;
    const connection = new Kind(this, socket, dial);
    const group = this.groups.get(key) ?? { key, offered: [], size: 0, speaksHttp1: false };
    this.groups.set(key, group);
    this.members.set(connection, group);
    group.size++;
    group.speaksHttp1 = !connection.multiplexed;
    if (connection.multiplexed) group.offered.push(connection);
    connection.users = 1;
    socket.once('close', () => {
      this.forget(connection);
      this.lingering.delete(connection);
      this.wakeOne();
    });
    return connection;
  }

  private get sockets(): number {
    return this.members.size + this.lingering.size + this.dialling;
  }

  private wakeOne(): void {
    const [retry] = this.starved;
    if (!retry) return;
    this.starved.delete(retry);
    retry();
    // It may have needed none, and then nothing else might wake the next.
    if (this.members.size + this.dialling === 0) nextTurn(() => this.wakeOne());
  }

  private drop(connection: PooledConnection): void {
    this.forget(connection);
    connection.destroy();
    if (!connection.socket.destroyed) this.lingering.add(connection);
  }

  private forget(connection: PooledConnection): void {
    const group = this.members.get(connection);
    if (!group) return;
    this.members.delete(connection);
    if (this.idle.remove(connection) || connection.multiplexed) {
      removeAt(group.offered, group.offered.indexOf(connection));
    }
    if (--group.size === 0) this.groups.delete(group.key);
  }
}

function removeAt(connections: PooledConnection[], index: number): void {
  if (index === connections.length - 1) connections.pop();
  else connections.splice(index, 1);
}
