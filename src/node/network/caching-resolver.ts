import { type LookupAddress, type LookupOptions, promises as dns, type RecordWithTtl } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { performance } from 'node:perf_hooks';
import { codeOf } from '../../kernel/errors.js';
import { RecentMap } from '../../kernel/collections/recent-map.js';
import { afterRealDelay } from '../primitives/timers.js';
import { HostsFile } from './hosts-file.js';

interface Entry {
  readonly addresses: LookupAddress[];
  readonly expiresAt: number;
}

const LOOPBACK: LookupAddress[] = [
  { address: '127.0.0.1', family: 4 },
  { address: '::1', family: 6 },
];

/**
 * How long IPv4 addresses wait for IPv6 ones, since some servers never answer AAAA queries. Not the other
 * way round: many networks have no route to IPv6 addresses.
 */
const AAAA_WAIT = 250;
/** How long an answer is kept at most when the other family's query failed or is still out. */
const PARTIAL_TTL = 5;

/** What a `DnsCache` does. */
export class CachingResolver {
  private readonly resolver = new dns.Resolver({ timeout: 2000, tries: 2 });
  private readonly hosts = new HostsFile();
  private readonly entries: RecentMap<string, Entry>;
  private readonly queries = new Map<string, Promise<LookupAddress[]>>();

  /** Throws if a server is no IP address. */
  constructor(servers: string[] | undefined, maxEntries: number) {
    this.entries = new RecentMap(maxEntries);
    if (servers) this.resolver.setServers(servers);
  }

  readonly lookup: LookupFunction = (hostname, options, callback) => {
    const reply = typeof options === 'function' ? (options as typeof callback) : callback;
    const { all, family }: LookupOptions = typeof options === 'number' ? { family: options } : { ...options };
    const wanted = Number(String(family ?? 0).at(-1));
    this.find(hostname).then(
      (found) => {
        const addresses = found
          .filter((entry) => !wanted || entry.family === wanted)
          .map((entry) => ({ ...entry }));
        const [first] = addresses;
        if (!first) process.nextTick(reply, notFound(hostname));
        else if (all) process.nextTick(reply, null, addresses);
        else process.nextTick(reply, null, first.address, first.family);
      },
      (error: unknown) => process.nextTick(reply, error),
    );
  };

  private async find(hostname: string): Promise<LookupAddress[]> {
    if (isIP(hostname)) return [{ address: hostname, family: isIP(hostname) }];
    const name = hostname.toLowerCase().replace(/\.$/, '');
    const local = this.hosts.find(name) ?? (/(^|\.)localhost$/.test(name) ? LOOPBACK : undefined);
    if (local) return local;

    const entry = this.entries.get(name);
    this.entries.delete(name);
    if (entry && entry.expiresAt > performance.now()) {
      this.entries.set(name, entry);
      return entry.addresses;
    }
    const query = this.queries.get(name) ?? this.query(name).finally(() => this.forget(name));
    this.queries.set(name, query);
    return query;
  }

  private forget(name: string): void {
    this.queries.delete(name);
    // An AAAA query that we stopped waiting for would hold the process until it timed out.
    if (this.queries.size === 0) this.resolver.cancel();
  }

  private async query(name: string): Promise<LookupAddress[]> {
    const records: RecordWithTtl[] = [];
    const errors: unknown[] = [];
    let answers = 0;
    await new Promise((resolve) => {
      const ask = async (family: 'resolve4' | 'resolve6'): Promise<void> => {
        try {
          const found = await this.resolver[family](name, { ttl: true });
          records.push(...found);
          answers++;
          if (family === 'resolve4' && found.length > 0) afterRealDelay(AAAA_WAIT, () => resolve(undefined));
        } catch (error) {
          if (codeOf(error) === 'ENODATA' || codeOf(error) === 'ENOTFOUND') answers++;
          else errors.push(error);
        }
      };
      void Promise.all([ask('resolve4'), ask('resolve6')]).then(resolve);
    });
    if (records.length === 0) throw errors[0] ?? notFound(name);

    const addresses = records.map(({ address }) => ({ address, family: isIP(address) }));
    addresses.sort((a, b) => a.family - b.family);
    const ttl = Math.min(answers < 2 ? PARTIAL_TTL : Infinity, ...records.map((record) => record.ttl));
    if (ttl > 0) this.entries.set(name, { addresses, expiresAt: performance.now() + ttl * 1000 });
    return addresses;
  }
}

function notFound(hostname: string): Error {
  return Object.assign(new Error(`no address for ${hostname}`), { code: 'ENOTFOUND', hostname });
}
