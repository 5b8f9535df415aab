import { isSocks, type ProxyServer } from './proxy.js';
import type { Steering } from './steering.js';
import type { TlsSettings } from './tls-options.js';

/** How to reach an origin. */
export interface Route {
  readonly origin: string;
  readonly secure: boolean;
  readonly proxy: ProxyServer | undefined;
  readonly tls: TlsSettings | undefined;
  readonly socketPath: string | undefined;
  readonly localAddress: string | undefined;
  readonly allowAddress: ((ip: string) => boolean) | undefined;
  /** Set if it matters which of the name's addresses is used. */
  steering?: Steering | undefined;
}

/** As with `originOf`, a run of requests shares one string. */
let latest = { origin: '', tls: '', key: '' };

/** Routes with equal keys may share connections. `allowAddress` is asked anew at each reuse instead. */
export function keyOf({ origin, secure, proxy, tls, socketPath, localAddress }: Route): string {
  if (proxy || socketPath || localAddress)
    return [origin, tls?.key, proxy?.label, proxy?.authorization, localAddress, socketPath].join('\n');
  if (!secure || !tls) return origin;
  if (origin !== latest.origin || tls.key !== latest.tls)
    latest = { origin, tls: tls.key, key: `${origin} ${tls.key}` };
  return latest.key;
}

/** Plain http goes to an HTTP proxy as a request with a whole URL, since many refuse to tunnel to port 80. */
export function isForwarded({ secure, proxy }: Route): boolean {
  return proxy !== undefined && !secure && !isSocks(proxy);
}
