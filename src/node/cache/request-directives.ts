import type { Outgoing } from '../../kernel/chain/link.js';
import type { HeaderMap } from '../../kernel/messages/headers.js';
import { type Directives, readDirectives, timeIn } from './directives.js';
import type { Entry } from './entry.js';

const CONDITIONS = ['if-none-match', 'if-modified-since', 'if-match', 'if-unmodified-since', 'if-range'];

/** What a request asks of a cache, by its Cache-Control header or by the `cache` of a `fetch`. */
export class RequestDirectives {
  /** A request with conditions of its own wants the server's answer to them. */
  readonly mayStore: boolean;
  readonly mayRead: boolean;
  readonly mayAsk: boolean;
  /** Whether nothing may be used without the server's word. */
  private readonly isNoCache: boolean;
  private readonly request: Outgoing;
  private readonly directives: Directives;

  constructor(request: Outgoing) {
    const { headers, settings } = request;
    const mode = settings.cacheMode;
    this.request = request;
    this.directives = readDirectives(headers['cache-control'] ?? headers.pragma);
    this.mayStore =
      mode !== 'no-store' &&
      !this.directives.has('no-store') &&
      CONDITIONS.every((name) => headers[name] === undefined);
    this.isNoCache = mode === 'no-cache' || this.directives.has('no-cache');
    this.mayRead = this.mayStore && mode !== 'reload';
    this.mayAsk = mode !== 'only-if-cached' && !this.directives.has('only-if-cached');
  }

  /** The request's headers, with those that tell the caches on the way of the mode. */
  get headers(): HeaderMap {
    const { headers, settings } = this.request;
    const mode = settings.cacheMode;
    if (mode === 'no-cache') return { 'cache-control': 'max-age=0', ...headers };
    if (mode !== 'no-store' && mode !== 'reload') return headers;
    return { 'cache-control': 'no-cache', pragma: 'no-cache', ...headers };
  }

  /** How long the entry is fresh by this request's `ttl`. A function needs a response that it has been asked about. */
  ttlOf({ data, takesTtl }: Entry): number | undefined {
    const { ttl } = this.request.settings.cache;
    if (ttl === undefined || !takesTtl) return undefined;
    return typeof ttl === 'number' ? ttl : data.ttl === undefined ? 0 : (data.ttl ?? undefined);
  }

  /** How the entry may be used without the server's word: as it is, while it is refreshed, or not at all. */
  useOf(entry: Entry, now: number): 'use' | 'refresh' | undefined {
    const { directives } = this;
    const mode = this.request.settings.cacheMode;
    const ttl = this.ttlOf(entry);
    // A retry must reach the server.
    if (this.request.isRetry) return undefined;
    if (mode === 'force-cache' || mode === 'only-if-cached') return 'use';
    if (this.isNoCache) return undefined;
    if (entry.ageAt(now) >= (timeIn(directives, 'max-age') ?? Infinity)) return undefined;
    const minFresh = timeIn(directives, 'min-fresh');
    if (entry.staleFor(now, ttl) + (minFresh ?? 0) < 0) return 'use';
    if (minFresh !== undefined) return undefined;
    if (
      entry.mayBeStale(
        directives.get('max-stale') === '' ? Infinity : timeIn(directives, 'max-stale'),
        now,
        ttl,
      )
    )
      return 'use';
    return entry.mayBeStale(timeIn(entry.directives, 'stale-while-revalidate'), now, ttl)
      ? 'refresh'
      : undefined;
  }

  /** Whether the entry may be used if the server fails. */
  mayFallBack(entry: Entry, now: number): boolean {
    const allowed = timeIn(this.directives, 'stale-if-error') ?? timeIn(entry.directives, 'stale-if-error');
    return !this.isNoCache && entry.mayBeStale(allowed, now, this.ttlOf(entry));
  }
}
