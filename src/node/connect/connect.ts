import type { Socket } from 'node:net';
import { Watchdog } from '../../kernel/chain/watchdog.js';
import { CLOSED } from '../../kernel/kernel.js';
import { unwatchSignal, watchSignal } from '../../kernel/signals.js';
import { Failure, type Fault, ignore } from '../../kernel/errors.js';
import { originOf, printableUrl } from '../../kernel/messages/url.js';
import { checkFields, checkLimit } from '../../kernel/options/checks.js';
import { readRequest } from '../../kernel/options/request.js';
import { DEFAULT_STALL_TIMEOUT, type Settings } from '../../kernel/options/settings.js';
import { SystemClock } from '../../kernel/scheduling/clock.js';
import { type RequestDefaults, RequestError } from '../../kernel/types/request.js';
import { emptyStats } from '../../kernel/types/stats.js';
import { Dial } from '../network/dial.js';
import { proxyFor } from '../options/proxy-env.js';
import type { Pool } from '../transport/pool.js';
import { type RawConnection, SocketConnection } from './raw-connection.js';

const SHARED = [
  'connectTimeout',
  'proxy',
  'proxyFromEnv',
  'tls',
  'allowAddress',
  'socketPath',
  'localAddress',
  'signal',
] as const;

/** The options of `client.connect()`. Those it shares with requests default to the client's. */
export interface ConnectOptions extends Pick<RequestDefaults, (typeof SHARED)[number]> {
  /** The most bytes in a line that `readLine` accepts. Default 65536; 0: no limit. */
  maxLineLength?: number | undefined;
}

interface ParsedConnect {
  readonly settings: Settings;
  readonly dial: Dial;
  readonly maxLineLength: number;
}

/** A client's raw connections. */
export class RawConnections {
  readonly pool: Pool;
  readonly defaults: Settings;
  readonly destroyer = new AbortController();
  closed = false;

  constructor(pool: Pool, defaults: Settings) {
    this.pool = pool;
    this.defaults = defaults;
  }

  open(url: string | URL, options: ConnectOptions): Promise<RawConnection> {
    return openRawConnection(this, url, options);
  }

  refuseNew(): void {
    this.closed = true;
  }

  destroy(): void {
    this.destroyer.abort();
  }
}

/** It is cancelled, while connecting or later, by its signal or by the client's `destroy()`. */
async function openRawConnection(
  { pool, defaults, closed, destroyer: { signal: destroying } }: RawConnections,
  url: string | URL,
  options: ConnectOptions,
): Promise<RawConnection> {
  const clock = new SystemClock();
  const stats = emptyStats();
  const toError = ({ code, message, cause }: Fault): Error => {
    const label = typeof url === 'string' || url instanceof URL ? printableUrl(String(url)) : '(no URL)';
    const request = { url, context: undefined, ...options };
    return new RequestError(`CONNECT ${label}: ${message}`, { code, request, stats, cause });
  };
  if (closed) throw toError(CLOSED);

  let parsed: ParsedConnect;
  try {
    parsed = readConnect(pool, defaults, url, options);
  } catch (error) {
    throw toError(Failure.from(error, 'INVALID_REQUEST', 'it cannot be made'));
  }
  const { settings, dial, maxLineLength } = parsed;

  let socket: Socket | undefined;
  let stopped: Failure | undefined;
  const stop = (failure: Failure): void => {
    stopped ??= failure;
    dial.abort();
    socket?.destroy(failure);
  };
  const cancel = (reason: unknown): void => stop(new Failure('CANCELLED', 'cancelled', reason));
  const signals = settings.signal ? [destroying, settings.signal] : [destroying];
  const unwatch = (): void => signals.forEach((signal) => unwatchSignal(signal, dial));
  for (const signal of signals) watchSignal(signal, dial, cancel);
  if (settings.signal?.aborted) cancel(settings.signal.reason);

  const startedAt = clock.now();
  const watchdog = new Watchdog(clock, settings, Infinity, { onTimeout: stop });
  watchdog.connecting(startedAt);
  try {
    socket = await dial.run('raw');
    socket.on('error', ignore).once('close', unwatch);
    if (stopped) throw stopped;
    return new SocketConnection(
      socket,
      maxLineLength,
      settings.stallTimeout ?? DEFAULT_STALL_TIMEOUT,
      toError,
    );
  } catch (error) {
    socket?.destroy();
    unwatch();
    throw toError(stopped ?? (error as Failure));
  } finally {
    watchdog.stop();
    clock.tidy();
    dial.addTo(stats);
    Object.assign(stats, { attempts: 1, totalTime: clock.now() - startedAt });
  }
}

function readConnect(pool: Pool, defaults: Settings, url: unknown, options: unknown): ParsedConnect {
  const { maxLineLength = 65_536, ...shared } = checkFields('options', options, [...SHARED, 'maxLineLength']);
  if (pool.settings.dispatcher) throw new TypeError('a client with a dispatcher opens no connections');
  const { href, settings } = readRequest({ url }, shared, defaults, { isPrefix: false, fetch: undefined });
  const { tls, allowAddress, socketPath, localAddress, connectTimeout } = settings;
  const target = { origin: originOf(href), secure: href.startsWith('https') };
  const dial = new Dial(
    pool,
    {
      ...target,
      proxy: socketPath ? undefined : proxyFor(target.origin, settings),
      tls,
      allowAddress,
      socketPath,
      localAddress,
    },
    connectTimeout,
  );
  return { settings, dial, maxLineLength: checkLimit('maxLineLength', maxLineLength) };
}
