/** Where a socket goes. An IPv6 `hostname` has no brackets. */
export interface Endpoint {
  readonly hostname: string;
  readonly port: number;
}

export function endpointOf(origin: string): Endpoint {
  const url = new URL(origin);
  return {
    hostname: unbracket(url.hostname),
    port: Number(url.port || (url.protocol === 'https:' ? 443 : 80)),
  };
}

export function unbracket(hostname: string): string {
  return hostname.startsWith('[') ? hostname.slice(1, -1) : hostname;
}

/** `host:port`, as CONNECT and messages write it. */
export function authorityOf({ hostname, port }: Endpoint): string {
  return `${hostname.includes(':') ? `[${hostname}]` : hostname}:${port}`;
}
