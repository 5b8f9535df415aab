/**
 * Where a request's time went, in milliseconds. Times and byte counts are sums over its redirects and
 * retries. A phase that did not happen is 0, and one that a failure cut short counts up to that moment.
 */
export interface Stats {
  /** Waiting for a slot. A retry's backoff is not part of it. */
  queueTime: number;
  /** Resolving the name of the server, or of the proxy. */
  dnsTime: number;
  /** Opening the TCP connection, and any handshake with a proxy. */
  connectTime: number;
  /** The TLS handshake with the server. */
  tlsTime: number;
  /** From the request being sent to the response's head. */
  waitTime: number;
  /** From the response's head to its last byte. */
  downloadTime: number;
  /** From the first start to the end. */
  totalTime: number;
  /** Request body bytes put on the wire. */
  bytesSent: number;
  /** Response body bytes taken off the wire, before decompression. */
  bytesReceived: number;
  /** Redirects followed by the last attempt. */
  redirects: number;
  /** The first try, retries and hedges. 0 if the request never started. */
  attempts: number;
  /** Whether the last exchange used a connection that had served another. */
  reusedConnection: boolean;
  /** The IP address last connected to: the proxy's, if there is one. */
  remoteAddress: string | undefined;
  /** The origin of the last exchange, or of the URL if there was none. Empty if the URL could not be read. */
  origin: string;
}

export function emptyStats(origin = ''): Stats {
  return {
    queueTime: 0,
    dnsTime: 0,
    connectTime: 0,
    tlsTime: 0,
    waitTime: 0,
    downloadTime: 0,
    totalTime: 0,
    bytesSent: 0,
    bytesReceived: 0,
    redirects: 0,
    attempts: 0,
    reusedConnection: false,
    remoteAddress: undefined,
    origin,
  };
}

/** Adds the stats of later exchanges to a request's. */
export function addStats(sum: Stats, later: Stats): void {
  for (const name in later) {
    const value = later[name as keyof Stats];
    if (typeof value === 'number') sum[name as 'attempts'] += value;
  }
  sum.reusedConnection = later.reusedConnection;
  sum.remoteAddress = later.remoteAddress ?? sum.remoteAddress;
}
