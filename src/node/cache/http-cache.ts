import type { Call } from '../../core/chain/call.js';
import type { ChainEntry, Incoming, Link, Send } from '../../core/chain/link.js';
import type { Outgoing } from '../../core/chain/outgoing.js';
import { isRead } from '../../core/links/merge.js';
import { resolveLocation } from '../../core/links/redirects.js';
import { SAFE_METHODS } from '../../core/messages/methods.js';
import { hrefOf, originOf } from '../../core/messages/url.js';
import { layerOver } from '../../core/options/layers.js';
import { methodOf } from '../../core/options/request.js';
import type { CacheSettings } from '../options/cache.js';
import type { CacheStore } from '../options/types.js';
import { callerAsSent, keyOf, partitionOf } from './keys.js';
import { Lookup } from './lookup.js';
import { MemoryShelf, NO_ENTRIES, type Shelf } from './shelf.js';
import { StoreShelf } from './store-shelf.js';

/** Headers that look like credentials, and that a caller sends only with unsafe methods. */
const FOR_WRITES = /[cx]srf|idempotency/;

/** A client's private cache, by RFC 9111: the `cache` option. */
export class HttpCache {
  /** By `maxSize`, so that options which are given anew with each request find the same one. */
  private readonly inMemory = new Map<number, MemoryShelf>();
  private readonly inStores = new WeakMap<CacheStore, StoreShelf>();
  /** The store that was used last. A request that names no cache invalidates there too. */
  private lastStore: StoreShelf | undefined = undefined;

  private readonly link: Link = async (request, next, call) => {
    const { method, settings } = request;
    if (!SAFE_METHODS.has(method)) return this.invalidate(request, next, call);
    if (!settings.usesCache || !isRead(method, request)) return next(request, call);
    const partition = partitionOf(request, call);
    // What is of no known caller is not merged either.
    if (partition === undefined)
      return next(
        { ...request, settings: Object.assign(layerOver(settings, settings), { dedupe: false }) },
        call,
      );
    call.services.flights.isInUse = true;
    const place = {
      shelf: this.shelfOf(settings.cache!, call),
      partition,
      limit: settings.cache!.maxSize / 8,
    };
    return new Lookup(request, next, call, place).answer();
  };

  readonly entry: ChainEntry = [
    this.link,
    (settings) =>
      settings.usesCache ||
      ((settings.cache || this.inMemory.size > 0 || this.lastStore) && !SAFE_METHODS.has(methodOf(settings))),
  ];

  private shelfOf({ store, maxSize }: CacheSettings, { services }: Call): Shelf {
    if (store) {
      if (!this.inStores.has(store)) this.inStores.set(store, new StoreShelf(store, services.clock));
      return (this.lastStore = this.inStores.get(store)!);
    }
    if (!this.inMemory.has(maxSize)) this.inMemory.set(maxSize, new MemoryShelf(maxSize));
    return this.inMemory.get(maxSize)!;
  }

  /** An unsafe method that succeeds outdates its URL, and those that its response names on the same origin. */
  private async invalidate(request: Outgoing, next: Send, call: Call): Promise<Incoming> {
    const { href, settings, headers } = request;
    const partition = partitionOf(request, call) ?? '';
    const incoming = await next(request, call);
    const { response } = incoming;
    if (response.status >= 400) return incoming;
    const named = [response.headers.location, response.headers['content-location']];
    const hrefs = new Set([href, ...named.flatMap((location) => sameOriginHref(location, href))]);
    const shelves = new Set([
      settings.cache && this.shelfOf(settings.cache, call),
      this.lastStore,
      ...this.inMemory.values(),
    ]);
    const caller = callerAsSent(partition, incoming);
    const asRead = {
      ...request,
      headers: Object.fromEntries(Object.entries(headers).filter(([name]) => !FOR_WRITES.test(name))),
    };
    const keys = new Set<string>();
    for (const each of hrefs) {
      call.services.flights.noteChange(each);
      keys.add(keyOf(each, request, caller, call)).add(keyOf(each, asRead, caller, call));
    }
    const deletions = [...shelves].flatMap((shelf) =>
      [...keys].flatMap((key) => shelf?.set(key, NO_ENTRIES) ?? []),
    );
    await call.wait(Promise.all(deletions));
    return incoming;
  }
}

function sameOriginHref(location: string | undefined, base: string): string[] {
  try {
    const href = hrefOf(resolveLocation(location ?? base, base));
    return originOf(href) === originOf(base) ? [href] : [];
  } catch {
    return [];
  }
}
