import { type LookupFunction, Socket } from 'node:net';
import type { Dispatcher } from 'undici';
import {
  checkBoolean,
  checkCount,
  checkFields,
  checkFunction,
  checkLimit,
  checkPositiveCount,
  checkPositiveDuration,
  checkTimeout,
  hasMethods,
  refuse,
} from './checks.js';
import type { SharedOptions } from './options.js';

/** At most `requests` starts in any span of `interval` milliseconds. */
export interface RateLimit {
  requests: number;
  interval: number;
}

/** TCP keep-alive probes. `interval` and `count` need Node.js 24.21 or 26; older ones warn and ignore them. */
export interface TcpKeepAlive {
  /** Silence before the first probe. Default 60000. */
  idle?: number | undefined;
  /** Time between probes. */
  interval?: number | undefined;
  /** Unanswered probes before the connection is dropped. */
  count?: number | undefined;
}

/** The options of a client, and defaults for its requests. Times are milliseconds. */
export interface ClientOptions<Context = unknown> extends SharedOptions<Context> {
  /** Requests running at once. Default 50; 0 or `Infinity`: no limit. */
  maxConcurrency?: number | undefined;
  /** Requests running at once to one `URL.host`. Default 0: no limit. */
  maxConcurrencyPerHost?: number | undefined;
  /** Waiting requests past which a new one fails with `QUEUE_FULL`. Default 0: no limit. */
  maxQueued?: number | undefined;
  /** Limits starts over all hosts. Redirects, retries and hedges count. */
  rateLimit?: RateLimit | undefined;
  /** Limits starts to each `URL.host`. Redirects, retries and hedges count. */
  rateLimitPerHost?: RateLimit | undefined;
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
  dispatcher?: Pick<Dispatcher, 'dispatch'> | undefined;
  /** Write one line per step to standard error. `NODE_DEBUG=multiclient` does the same. */
  debug?: boolean | undefined;
}

type ClientOnly = Exclude<keyof ClientOptions, keyof SharedOptions>;

const READERS = {
  maxConcurrency: (value: unknown = 50) => checkCount('maxConcurrency', value),
  maxConcurrencyPerHost: (value: unknown = 0) => checkCount('maxConcurrencyPerHost', value),
  maxQueued: (value: unknown = 0) => checkLimit('maxQueued', value),
  rateLimit: (value: unknown) => readRate('rateLimit', value),
  rateLimitPerHost: (value: unknown) => readRate('rateLimitPerHost', value),
  keepAlive: (value: unknown = true) => checkBoolean('keepAlive', value),
  idleTimeout: (value: unknown = 4000) => checkTimeout('idleTimeout', value),
  maxIdleConnections: (value: unknown = 256) => checkCount('maxIdleConnections', value),
  tcpKeepAlive: readTcpKeepAlive,
  maxHeaderSize: (value: unknown = 256 * 1024) => checkPositiveCount('maxHeaderSize', value),
  lookup: (value: unknown) => (value === undefined ? value : checkFunction<LookupFunction>('lookup', value)),
  http2: (value: unknown = false) => checkBoolean('http2', value),
  dispatcher: (value: unknown) =>
    value === undefined || hasMethods<Pick<Dispatcher, 'dispatch'>>(value, 'dispatch')
      ? value
      : refuse('dispatcher', 'an undici dispatcher', value),
  debug: (value: unknown = false) => checkBoolean('debug', value),
} satisfies Record<ClientOnly, (value: unknown) => unknown>;

/** A client's own options, checked and with their defaults. */
export type ClientSettings = { readonly [Name in ClientOnly]: ReturnType<(typeof READERS)[Name]> };

export function isClientOption(name: string): boolean {
  return Object.hasOwn(READERS, name);
}

export function readClientSettings(options: Record<string, unknown>): ClientSettings {
  const entries = Object.entries(READERS).map(([name, read]) => [name, read(options[name])]);
  return Object.fromEntries(entries) as ClientSettings;
}

function readRate(name: string, value: unknown): RateLimit | undefined {
  if (value === undefined) return undefined;
  const { requests, interval } = checkFields(name, value, ['requests', 'interval']);
  return {
    requests: checkPositiveCount(`${name}.requests`, requests),
    interval: checkPositiveDuration(`${name}.interval`, interval),
  };
}

function readTcpKeepAlive(value: unknown = {}): TcpKeepAlive | undefined {
  if (value === false) return undefined;
  const {
    idle = 60_000,
    interval,
    count,
  } = checkFields('tcpKeepAlive', value, ['idle', 'interval', 'count']);
  const settings = {
    idle: checkPositiveDuration('tcpKeepAlive.idle', idle),
    interval: interval === undefined ? interval : checkPositiveDuration('tcpKeepAlive.interval', interval),
    count: count === undefined ? count : checkPositiveCount('tcpKeepAlive.count', count),
  };
  if ((interval ?? count) !== undefined && Socket.prototype.setKeepAlive.length < 4) {
    process.emitWarning(
      `tcpKeepAlive.interval and tcpKeepAlive.count are ignored: Node.js ${process.versions.node} cannot set them`,
      { code: 'MULTICLIENT_TCP_KEEPALIVE' },
    );
  }
  return settings;
}
