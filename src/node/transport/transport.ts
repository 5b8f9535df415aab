import type { Call } from '../../kernel/chain/call.js';
import { isResendable, type Outgoing, type Send } from '../../kernel/chain/link.js';
import { receive } from '../../kernel/chain/reception.js';
import type { Transport } from '../../kernel/feature.js';
import { originOf } from '../../kernel/messages/url.js';
import { FetchExchange } from '../../web/fetch-exchange.js';
import { isSocks } from '../network/proxy.js';
import { proxyFor } from '../options/proxy-env.js';
import type { DispatcherLike } from '../options/types.js';
import { FakeTicks } from '../primitives/fake-ticks.js';
import { Exchange, type ExchangeRequest } from './exchange.js';
import { FETCH_RULES } from './fetch-rules.js';
import type { Pool } from './pool.js';
import { Steerer } from './steered.js';
import { testTransport } from './test-transport.js';

/** Carries a client's exchanges on its pool, or on what `sendThrough()` has put in its place. */
export class NodeTransport implements Transport {
  private readonly pool: Pool;
  private readonly steerer: Steerer;
  private readonly fakeTicks = new FakeTicks();

  constructor(pool: Pool) {
    this.pool = pool;
    this.steerer = new Steerer(pool.settings);
  }

  readonly send: Send = (request, call) => {
    const { pool, steerer } = this;
    const standIn = pool.settings.dispatcher ? undefined : testTransport();
    if (standIn === 'fetch' || request.settings.fetch)
      return receive(request, call, (reception) => new FetchExchange(request, reception, FETCH_RULES));
    let routed: ExchangeRequest | undefined;
    const exchange = receive(request, call, (reception) => {
      routed = route(request, call, standIn);
      if (!standIn) routed.steering = steerer.steeringFor(request, routed, call);
      return new Exchange(pool, routed, reception);
    });
    if (routed?.steering) steerer.watch(exchange, routed.steering, routed, call);
    return exchange;
  };

  wake(isBusy: () => boolean): void {
    this.fakeTicks.keepRunning(isBusy);
  }

  hurry(): void {
    this.pool.hurry();
  }

  close(): Promise<void> {
    return this.pool.closeAll();
  }
}

/** Adds how to reach the server. Throws a `Failure` if the environment names a proxy that cannot be used. */
function route(
  request: Outgoing,
  { handle: scope, target }: Call,
  standIn: DispatcherLike | undefined,
): ExchangeRequest {
  const { href, method, headers, spellings, payload, settings, fresh } = request;
  const { tls, allowAddress, localAddress, connectTimeout } = settings;
  const origin = originOf(href);
  const socketPath = request.socketPath ?? (request.trusted ? settings.socketPath : undefined);
  let proxy = socketPath || standIn ? undefined : proxyFor(origin, settings);
  const authorization = headers['proxy-authorization'];
  if (authorization !== undefined && (settings.proxy !== undefined || settings.envProxies)) {
    // It is for the proxy. Left among the headers, it would reach the server through a tunnel or a direct hop.
    headers['proxy-authorization'] = undefined;
    if (proxy && !isSocks(proxy)) proxy = { ...proxy, authorization: String(authorization) };
  }
  return {
    href,
    origin,
    path: href.slice(origin.length),
    secure: href[4] === 's',
    method,
    headers,
    spellings,
    scope,
    payload,
    proxy,
    tls,
    allowAddress,
    socketPath,
    localAddress,
    connectTimeout,
    fresh,
    resendable: isResendable(request),
    descriptors: 1 + (target?.descriptors ?? 0),
    standIn,
    steering: undefined,
  };
}
