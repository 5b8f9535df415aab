import { type LookupFunction, Socket } from 'node:net';
import type { ClientOptions, DispatcherLike, RateLimit, TcpKeepAlive } from '../types/client-options.js';
import type { RequestDefaults } from '../types/request.js';
import { hasMethods } from '../shapes.js';
import type { LaneLimits } from '../scheduling/lane.js';
import {
  checkBoolean,
  checkCount,
  checkDuration,
  checkFields,
  checkFunction,
  checkLimit,
  checkPositiveCount,
  checkPositiveDuration,
  checkTimeout,
  refuse,
} from './checks.js';

type ClientOnly = Exclude<keyof ClientOptions, keyof RequestDefaults>;

const READERS = {
  maxConcurrency: (value: unknown = 50) => checkCount('maxConcurrency', value),
  maxConcurrencyPerHost: (value: unknown = 0) => checkCount('maxConcurrencyPerHost', value),
  maxQueued: (value: unknown = 0) => checkLimit('maxQueued', value),
  rateLimit: (value: unknown) => readRate('rateLimit', value),
  rateLimitPerHost: (value: unknown) => readRate('rateLimitPerHost', value),
  adaptive: readAdaptive,
  keepAlive: (value: unknown = true) => checkBoolean('keepAlive', value),
  idleTimeout: (value: unknown = 4000) => checkTimeout('idleTimeout', value),
  maxIdleConnections: (value: unknown = 256) => checkCount('maxIdleConnections', value),
  tcpKeepAlive: readTcpKeepAlive,
  maxHeaderSize: (value: unknown = 256 * 1024) => checkPositiveCount('maxHeaderSize', value),
  lookup: (value: unknown) => (value === undefined ? value : checkFunction<LookupFunction>('lookup', value)),
  http2: (value: unknown = false) => checkBoolean('http2', value),
  dispatcher: (value: unknown) =>
    value === undefined || hasMethods<DispatcherLike>(value, 'dispatch')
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

export function readRate(name: string, value: unknown): RateLimit | undefined {
  if (value === undefined) return undefined;
  const { requests, interval } = checkFields(name, value, ['requests', 'interval']);
  // Frozen, since the client shows it, and changing it there would not take effect.
  return Object.freeze({
    requests: checkPositiveCount(`${name}.requests`, requests),
    interval: checkPositiveDuration(`${name}.interval`, interval),
  });
}

function readTcpKeepAlive(value: unknown = {}): TcpKeepAlive | undefined {
  if (value === false) return undefined;
  const {
    idle = 60_000,
    interval,
    count,
  } = checkFields('tcpKeepAlive', value, ['idle', 'interval', 'count']);
  const settings = {
    idle: readProbeTime('tcpKeepAlive.idle', idle),
    interval: interval === undefined ? interval : readProbeTime('tcpKeepAlive.interval', interval),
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

/** The system counts in seconds, up to 32767 on Linux, and takes any other value for its default of two hours. */
function readProbeTime(name: string, value: unknown): number {
  return Math.min(Math.ceil(checkPositiveDuration(name, value) / 1000), 32_767) * 1000;
}

function readAdaptive(value: unknown = false): { maxWait: number } | undefined {
  if (value === false) return undefined;
  if (value !== true && typeof value !== 'object')
    return refuse('adaptive', 'true, false or { maxWait }', value);
  const { maxWait = 300_000 } = value === true ? {} : checkFields('adaptive', value, ['maxWait']);
  return { maxWait: checkDuration('adaptive.maxWait', maxWait) };
}

/** The argument of `setLimits`. What it leaves out stays as for any host. */
export function readKeyLimits(value: unknown): Partial<LaneLimits> | undefined {
  if (value === undefined) return undefined;
  const { maxConcurrency, rateLimit } = checkFields('limits', value, ['maxConcurrency', 'rateLimit']);
  return {
    ...(maxConcurrency !== undefined && { concurrency: checkLimit('maxConcurrency', maxConcurrency) }),
    ...(rateLimit !== undefined && {
      rate: rateLimit === false ? undefined : readRate('rateLimit', rateLimit),
    }),
  };
}
