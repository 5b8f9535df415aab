import type { LookupFunction } from 'node:net';
import { messageOf } from '../kernel/errors.js';
import { CachingResolver } from './network/caching-resolver.js';
import { checkArray, checkFields, checkPositiveCount, checkText } from '../kernel/options/checks.js';

/** The options of a `DnsCache`. */
export interface DnsCacheOptions {
  /** DNS servers, as `ip` or `ip:port`. Default: the system's. */
  servers?: readonly string[] | undefined;
  /** Names kept; the longest unused goes first. Default 10000. */
  maxEntries?: number | undefined;
}

/**
 * Resolves names by DNS queries, off the thread pool, and keeps each answer for its TTL. Concurrent look-ups
 * of a name share one query. The hosts file comes first; search domains and mDNS are not used.
 */
export class DnsCache {
  /** A bound function with the signature of `dns.lookup`, for the `lookup` option. */
  readonly lookup: LookupFunction;

  constructor(options: DnsCacheOptions = {}) {
    const { servers, maxEntries = 10_000 } = checkFields('DnsCache options', options, [
      'servers',
      'maxEntries',
    ]);
    const size = checkPositiveCount('maxEntries', maxEntries);
    const list =
      servers === undefined
        ? undefined
        : checkArray('servers', servers).map((server) => checkText('each of servers', server));
    try {
      this.lookup = new CachingResolver(list, size).lookup;
    } catch (cause) {
      throw new TypeError(`servers must hold IP addresses: ${messageOf(cause)}`, { cause });
    }
  }
}
