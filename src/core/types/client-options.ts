import type { LookupFunction } from 'node:net';
import type { RequestDefaults } from './request.js';

/** At most `requests` starts in any span of `interval` milliseconds. A start counts as its `cost`. */
export interface RateLimit {
  requests: number;
  interval: number;
}

/** The limits of one key as they stand, with what `adaptive` has learned. */
export interface KeyLimits {
  /** Requests running at once; 0: no limit. */
  maxConcurrency: number;
  rateLimit: RateLimit | undefined;
  /** Milliseconds for which nothing starts, because the server has asked for that or keeps refusing. */
  heldFor: number;
  running: number;
  /** Requests that wait for a slot or a rate. Those in a backoff or waiting for a token are not among them. */
  queued: number;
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

/** The options of a client, and defaults for its requests. Times are milliseconds. */
export interface ClientOptions<Context = unknown> extends RequestDefaults<Context> {
  /** Requests running at once. Default 50; 0 or `Infinity`: no limit. */
  maxConcurrency?: number | undefined;
  /** Requests running at once under one key: `limitKey`, or else `URL.host`. Default 0: no limit. */
  maxConcurrencyPerHost?: number | undefined;
  /** Waiting requests past which a new one fails with `QUEUE_FULL`. Default 0: no limit. */
  maxQueued?: number | undefined;
  /** Limits starts over all hosts. Redirects, retries and hedges count. */
  rateLimit?: RateLimit | undefined;
  /** Limits starts under each key. Redirects, retries and hedges count. */
  rateLimitPerHost?: RateLimit | undefined;
  /**
   * Find each key's pace from quota headers and refusals, and send refused requests again. A key is waited for at
   * most `maxWait` without a success, 300000 by default. Default false.
   */
  adaptive?: boolean | { maxWait?: number | undefined } | undefined;
  /** Reuse connections. Default true. */
  keepAlive?: boolean | undefined;
  /** How long an unused connection stays. Default 4000; 0: as long as the server keeps it. */
  idleTimeout?: number | undefined;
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
  /** Write one line per step to standard error. `NODE_DEBUG=multiclient` does the same. */
  debug?: boolean | undefined;
}
