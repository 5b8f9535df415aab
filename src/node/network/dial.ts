import { isIP, type LookupFunction, type NetConnectOpts, type Socket } from 'node:net';
import { Failure } from '../../kernel/errors.js';
import type { Stats } from '../../kernel/types/stats.js';
import type { TcpKeepAlive } from '../options/types.js';
import { now } from '../primitives/time.js';
import { blocked, isAllowed, resolveName } from './addresses.js';
import { type Endpoint, endpointOf } from './endpoint.js';
import { proxyFailure } from './faults.js';
import { isSocks, type ProxyServer } from './proxy.js';
import { isForwarded, type Route } from './route.js';
import { socksTunnel } from './socks.js';
import { connectToAny } from './tcp.js';
import type { TlsConnectors } from './tls-connectors.js';

/** The client's options that bear on its sockets. */
export interface NetworkSettings {
  readonly lookup: LookupFunction | undefined;
  readonly tcpKeepAlive: TcpKeepAlive | undefined;
}

/** What all of a client's dials share. */
export interface Network {
  readonly settings: NetworkSettings;
  readonly tlsConnectors: TlsConnectors;
  /** Asks an HTTP proxy for a tunnel. That is a request, so the layer above supplies it. */
  readonly httpTunnel: (socket: Socket, proxy: ProxyServer, target: Endpoint) => Promise<void>;
}

type Phase = 'dnsTime' | 'connectTime' | 'tlsTime';
type KeepAliveSetter = (enable: boolean, idle?: number, interval?: number, count?: number) => unknown;

/** The making of one connection: DNS, TCP, a proxy's handshake and TLS. It can be aborted at any point. */
export class Dial {
  readonly route: Route;
  remoteAddress: string | undefined;
  private readonly network: Network;
  private readonly connectTimeout: number;
  private readonly controller = new AbortController();
  private readonly times = { dnsTime: 0, connectTime: 0, tlsTime: 0 };
  private phase: Phase | undefined;
  private phaseStart = 0;
  private socket: Socket | undefined;

  constructor(network: Network, route: Route, connectTimeout: number) {
    this.network = network;
    this.route = route;
    this.connectTimeout = connectTimeout;
  }

  get aborted(): boolean {
    return this.controller.signal.aborted;
  }

  /** How long the round trips of connecting took. */
  get handshakeTime(): number {
    return this.times.connectTime + this.times.tlsTime;
  }

  /** Settles when the dial is aborted, for waits that cannot themselves be interrupted. */
  get abortion(): Promise<unknown> {
    return new Promise((resolve) => this.controller.signal.addEventListener('abort', resolve));
  }

  /** Rejects with a `Failure`. A raw connection is tunnelled even where HTTP would be forwarded. */
  async run(purpose: 'http1' | 'http2' | 'raw'): Promise<Socket> {
    const { route, network } = this;
    const offer = purpose === 'raw' ? 'http1' : purpose;
    try {
      const handshake = route.secure ? network.tlsConnectors.get(route.tls, offer) : undefined;
      const target = endpointOf(route.origin);
      let socket = await (route.proxy
        ? this.through(route.proxy, target, purpose === 'raw' || !isForwarded(route))
        : this.connect(target));
      if (handshake) {
        this.enter('tlsTime');
        socket = await handshake(socket, target);
      }
      this.enter(undefined);
      this.socket = undefined;
      return socket;
    } catch (error) {
      this.phase &&= this.account();
      this.socket?.destroy();
      throw Failure.from(error, 'CONNECT_FAILED', 'could not connect');
    }
  }

  /** Looks the name up ahead of `run()`, so that the steering can choose an address. Rejects with a `Failure`. */
  async aim(): Promise<void> {
    try {
      await this.addressesOf(endpointOf(this.route.origin).hostname);
      this.enter(undefined);
    } catch (error) {
      throw Failure.from(error, 'CONNECT_FAILED', 'could not connect');
    }
  }

  /** Does nothing to a socket that `run()` has handed over. */
  abort(): void {
    this.controller.abort();
    this.socket?.destroy();
  }

  addTo(stats: Stats): void {
    this.phase &&= this.account();
    stats.dnsTime += this.times.dnsTime;
    stats.connectTime += this.times.connectTime;
    stats.tlsTime += this.times.tlsTime;
    stats.remoteAddress = this.remoteAddress ?? stats.remoteAddress;
  }

  private async connect({ hostname, port }: Endpoint): Promise<Socket> {
    const { allowAddress, socketPath, localAddress, steering } = this.route;
    if (socketPath) return this.open([{ path: socketPath }]);
    const allowed = await this.addressesOf(hostname);
    const socket = await this.open(allowed.map((host) => ({ host, port, localAddress })));
    // The system may connect elsewhere than it was asked to: 0.0.0.0 leads to loopback.
    const reached = (this.remoteAddress = socket.remoteAddress);
    if (reached && !allowed.includes(reached) && !isAllowed(reached, allowAddress)) throw blocked([reached]);
    if (reached) steering?.onConnected(reached);

    const probes = this.network.settings.tcpKeepAlive;
    const setKeepAlive: KeepAliveSetter = socket.setKeepAlive.bind(socket);
    if (probes) setKeepAlive(true, probes.idle, probes.interval, probes.count);
    return socket;
  }

  /** Those that may be used, in the order to try them. */
  private async addressesOf(hostname: string): Promise<readonly string[]> {
    const { allowAddress, localAddress, steering } = this.route;
    const found = await this.resolve(hostname).catch((error: unknown) => {
      if (!steering?.known?.length || this.aborted) throw error;
      return steering.known;
    });
    const addresses = localAddress ? found.filter((address) => isIP(address) === isIP(localAddress)) : found;
    if (addresses.length === 0) {
      throw new Failure(
        'CONNECT_FAILED',
        `${hostname} has no address in the family of ${localAddress} (localAddress)`,
      );
    }
    const allowed = addresses.filter((address) => isAllowed(address, allowAddress));
    if (allowed.length === 0) throw blocked(addresses);
    return steering?.order(found, allowed) ?? allowed;
  }

  private async open(places: NetConnectOpts[]): Promise<Socket> {
    this.enter('connectTime');
    return (this.socket = await connectToAny(places, this.controller.signal));
  }

  private async through(proxy: ProxyServer, target: Endpoint, tunnelled: boolean): Promise<Socket> {
    if (proxy.scheme === 'socks5') {
      // We cannot know which families the proxy reaches; IPv4 is the safer guess.
      const addresses = await this.resolve(target.hostname);
      target = {
        hostname: addresses.find((address) => isIP(address) === 4) ?? addresses[0]!,
        port: target.port,
      };
    }
    const handshake = proxy.scheme === 'https' && this.network.tlsConnectors.get(this.route.tls, 'proxy');
    try {
      let socket = await this.connect(proxy);
      if (handshake) {
        socket = await handshake(socket, proxy);
        this.socket = socket;
      }
      this.enter('connectTime');
      if (isSocks(proxy)) await socksTunnel(socket, proxy, target, this.connectTimeout);
      else if (tunnelled) await this.network.httpTunnel(socket, proxy, target);
      return socket;
    } catch (error) {
      throw proxyFailure(proxy, error);
    }
  }

  private async resolve(hostname: string): Promise<string[]> {
    if (isIP(hostname)) return [hostname];
    this.enter('dnsTime');
    const found = resolveName(hostname, this.network.settings.lookup, this.controller.signal);
    await Promise.race([found, this.abortion]);
    this.controller.signal.throwIfAborted();
    return found;
  }

  /** Every step passes through here, so an aborted dial takes no further one. */
  private enter(phase: Phase | undefined): void {
    this.controller.signal.throwIfAborted();
    this.account();
    this.phase = phase;
  }

  private account(): undefined {
    const time = now();
    if (this.phase) this.times[this.phase] += time - this.phaseStart;
    this.phaseStart = time;
  }
}
