import type { LookupFunction } from 'node:net';
import type { Readable } from 'node:stream';
import type { HttpResponse, ResponseHead } from '../../kernel/messages/response.js';
import type { SubmittedRequest } from '../../kernel/types/request.js';
import type { TlsOptions } from '../network/tls-options.js';

/** The body of `client.stream`. */
export type StreamedBody = Readable;

/** Bodies that the transport is given unread. Node.js has none. */
export type OpaqueBody = never;

/** The part of a tough-cookie `CookieJar` that the client uses. */
export interface CookieJarLike {
  getCookieString(url: string): Promise<string> | string;
  setCookie(cookie: string, url: string, options: { ignoreError: boolean }): unknown;
}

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

/** Where a cache keeps its entries, such as a Keyv. Each method may return a promise. Values are text. */
export interface CacheStore {
  get(key: string): unknown;
  /** `ttl` is the milliseconds after which the entry is of no more use. */
  set(key: string, value: string, ttl: number): unknown;
  delete(key: string): unknown;
  /** If it has this, its `error` event is listened to. */
  on?(event: 'error', listener: (error: unknown) => void): unknown;
}

/** The settings of a cache. A field that is left out stays as the client or `extend` has it. */
export interface CacheOptions<Context = unknown> {
  /** Default: the client's memory. */
  store?: CacheStore | undefined;
  /** The most bytes in memory, default 64 MiB. In any store, one entry may take an eighth of it. */
  maxSize?: number | undefined;
  /**
   * How long a 2xx stays fresh, in milliseconds, whatever its headers say or leave out. A function is asked once, when
   * the response is stored, and may give undefined to leave it to the server.
   */
  ttl?: number | ((response: HttpResponse) => number | undefined) | undefined;
  /**
   * Whose request it is. Without it, any header that could name a caller keeps two requests apart. With it, only the
   * partition, credentials and `Vary` do. A request for which it gives undefined is not cached.
   */
  partition?:
    string | { hook(this: void, request: SubmittedRequest<Context>): string | undefined }['hook'] | undefined;
}

/** `client.cache`. Each method acts for every caller, in memory and in the client's stores, and rejects if a store fails. */
export interface CacheControls {
  /** Stops using what is stored for this URL, which may be relative to the client's `baseUrl`. */
  delete(url: string | URL): Promise<void>;
  /** The same for all URLs. A store's other keys are left alone. */
  clear(): Promise<void>;
}

/** The options of a client that only Node.js has. */
export interface PlatformClientOptions {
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
export interface PlatformDefaults<Context = unknown> {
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
  /** A tough-cookie `CookieJar`, read and written on every hop. `false` turns the client's off. */
  cookieJar?: CookieJarLike | false | undefined;
  /** Keep responses for as long as their headers allow, as a browser does. Default false. */
  cache?: boolean | CacheOptions<Context> | undefined;
  /** Decides which IP addresses may be connected to; see `isPublicAddress`. Not with a proxy. */
  allowAddress?: ((ip: string) => boolean) | undefined;
}

/** The options of one request that only Node.js has. */
export interface PlatformRequestOptions {
  /**
   * Where the body goes in place of memory. The stream is ended on success and destroyed on failure.
   * A function is called only once there is a response for it.
   */
  sink?: NodeJS.WritableStream | ((head: ResponseHead) => NodeJS.WritableStream) | undefined;
  /** A path where the body of a 2xx response appears, whole or not at all. */
  saveTo?: string | URL | undefined;
  /** With `saveTo`: keep the partial file when the request fails or the process dies, for a later one to continue. */
  resume?: boolean | undefined;
}
