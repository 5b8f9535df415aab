import { isSocks, type ProxyServer } from '../model/proxy.js';
import type { TlsSettings } from '../model/tls.js';

/** How to reach an origin. */
export interface Route {
  readonly origin: string;
  readonly secure: boolean;
  readonly proxy: ProxyServer | undefined;
  readonly tls: TlsSettings | undefined;
  readonly allowAddress: ((ip: string) => boolean) | undefined;
}

/** Routes with equal keys may share connections. `allowAddress` is asked anew at each reuse instead. */
export function keyOf({ origin, secure, proxy, tls }: Route): string {
  if (!proxy) return secure && tls ? `${origin} ${tls.key}` : origin;
  return `${origin} ${tls?.key ?? ''} ${proxy.label} ${proxy.authorization ?? ''}`;
}

/** Plain http goes to an HTTP proxy as a request with a whole URL, since many refuse to tunnel to port 80. */
export function isForwarded({ secure, proxy }: Route): boolean {
  return proxy !== undefined && !secure && !isSocks(proxy);
}
