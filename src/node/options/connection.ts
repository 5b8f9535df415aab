import { type LookupFunction, Socket } from 'node:net';
import {
  checkBoolean,
  checkCount,
  checkFields,
  checkFunction,
  checkPositiveCount,
  checkPositiveDuration,
  checkTimeout,
  refuse,
} from '../../kernel/options/checks.js';
import type { Options } from '../../kernel/options/layers.js';
import { hasMethods } from '../../kernel/shapes.js';
import type { DispatcherLike, NodeClientOptions, TcpKeepAlive } from './types.js';

export const CONNECTION_READERS = {
  keepAlive: (value: unknown = true) => checkBoolean('keepAlive', value),
  idleTimeout: (value: unknown = 4000) => checkTimeout('idleTimeout', value),
  maxConnectionAge: (value: unknown = 300_000) => checkTimeout('maxConnectionAge', value),
  balance: (value: unknown = false) => checkBoolean('balance', value),
  maxIdleConnections: (value: unknown = 256) => checkCount('maxIdleConnections', value),
  tcpKeepAlive: readTcpKeepAlive,
  maxHeaderSize: (value: unknown = 256 * 1024) => checkPositiveCount('maxHeaderSize', value),
  lookup: (value: unknown) => (value === undefined ? value : checkFunction<LookupFunction>('lookup', value)),
  http2: (value: unknown = false) => checkBoolean('http2', value),
  dispatcher: (value: unknown) =>
    value === undefined || hasMethods<DispatcherLike>(value, 'dispatch')
      ? value
      : refuse('dispatcher', 'an undici dispatcher', value),
} satisfies Record<keyof NodeClientOptions, (value: unknown) => unknown>;

/** The client's options that bear on its connections. */
export type ConnectionSettings = { readonly [Name in keyof Readers]: ReturnType<Readers[Name]> };

type Readers = typeof CONNECTION_READERS;

export function readConnectionOptions(options: Options): ConnectionSettings {
  const entries = Object.entries(CONNECTION_READERS).map(([name, read]) => [name, read(options[name])]);
  return Object.fromEntries(entries) as ConnectionSettings;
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
