import type { LookupFunction } from 'node:net';
import type { TlsOptions } from '../network/tls-options.js';

/** TCP keep-alive probes, with times rounded up to seconds. `interval` and `count` need Node.js 24.21 or 26; older ones warn and ignore them. */
export interface TcpKeepAlive {
  /** Silence before the first probe. Default 60000. */
  idle?: number | undefined;
  /** Time between probes. */
  interval?: number | undefined;
  /** Unanswered probes before the connection is dropped. */
  count?: number | undefined;
}

/** A dispatcher of undici 7 or later. It is loosely typed, because each version's own types fit no other's. */
export interface DispatcherLike {
  dispatch(options: object, handler: object): unknown;
}

/** The options of a client that only Node.js has. */
export interface NodeClientOptions {
  /** Reuse connections. Default true. */
  keepAlive?: boolean | undefined;
  /** How long an unused connection stays. Default 4000; 0: as long as the server keeps it. */
  idleTimeout?: number | undefined;
  /** An older connection takes no new request, so that a name that has moved is followed. Default 300000; 0: none. */
  maxConnectionAge?: number | undefined;
  /** Spread requests over all of a name's addresses, and leave out a failing one for a while. Default false. */
  balance?: boolean | undefined;
  /** Unused connections kept over all hosts; the longest unused goes first. Default 256; 0 keeps none. */
  maxIdleConnections?: number | undefined;
  /** Default `{ idle: 60000 }`; `false` sends no probes. */
  tcpKeepAlive?: TcpKeepAlive | false | undefined;
  /** The most bytes of response headers. Default 256 KiB. */
  maxHeaderSize?: number | undefined;
  /** Resolves names in place of `dns.lookup`; see `DnsCache`. */
  lookup?: LookupFunction | undefined;
  /** Offer HTTP/2 to https servers, and fall back to HTTP/1.1. Default false. */
  http2?: boolean | undefined;
  /** An undici dispatcher to use in place of our connections. Not with `proxy`, `tls` or `allowAddress`. */
  dispatcher?: DispatcherLike | undefined;
}

/** The request defaults that only Node.js has. */
export interface NodeDefaults {
  /** For DNS, TCP, a proxy's handshake and TLS together. Default 10000; 0: none. */
  connectTimeout?: number | undefined;
  /** `host[:port]` (port 1080 if absent), or an http, https, socks5 or socks5h URL. `false` goes direct. */
  proxy?: string | URL | false | undefined;
  /**
   * Without `proxy`, follow `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy`.
   * Default: whether `NODE_USE_ENV_PROXY` is 1.
   */
  proxyFromEnv?: boolean | undefined;
  /** Node.js TLS options. A request's replace the client's as a whole. */
  tls?: TlsOptions | undefined;
  /** A Unix socket or named pipe to connect to, for the request's own origin. Not with a proxy or `allowAddress`. */
  socketPath?: string | false | undefined;
  /** The IP address to connect from. */
  localAddress?: string | false | undefined;
  /** Ask for compressed responses and decode them. Default true. */
  decompress?: boolean | undefined;
  /** Decides which IP addresses may be connected to; see `isPublicAddress`. Not with a proxy. */
  allowAddress?: ((ip: string) => boolean) | undefined;
}

declare module '../../kernel/types/client-options.js' {
  interface ClientOptions<Context> extends NodeClientOptions {}
}

declare module '../../kernel/types/request.js' {
  interface RequestDefaults<Context> extends NodeDefaults {}
}
