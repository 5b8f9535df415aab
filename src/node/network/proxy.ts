import type { Endpoint } from './endpoint.js';

export interface ProxyServer extends Endpoint {
  readonly scheme: 'http' | 'https' | 'socks5' | 'socks5h';
  readonly credentials: { readonly username: string; readonly password: string } | undefined;
  /** The Proxy-Authorization header, for an HTTP proxy. */
  readonly authorization: string | undefined;
  /** Safe to show: it has no credentials. */
  readonly label: string;
}

export function isSocks(proxy: ProxyServer): boolean {
  return proxy.scheme === 'socks5' || proxy.scheme === 'socks5h';
}
