import { type Caller, findCaller } from '../../features/callers/index.js';
import { isRead, Writes } from '../../features/sharing/index.js';
import type { Call } from '../../kernel/chain/call.js';
import type { Link, Outgoing } from '../../kernel/chain/link.js';
import { ignore } from '../../kernel/errors.js';
import type { Kernel } from '../../kernel/kernel.js';
import { checkText } from '../../kernel/options/checks.js';
import { readRequest } from '../../kernel/options/request.js';
import type { Clock } from '../../kernel/scheduling/clock.js';
import { type EntryStore, MemoryStore } from './entry-store.js';
import { ExternalStore } from './external-store.js';
import { Lookup } from './lookup.js';
import type { CacheSettings } from './options.js';
import { addWeakly, type StoreOwner, waitForStore } from './store-calls.js';
import type { CacheControls, CacheStore } from './types.js';

/** One of the program's stores, as this client uses it. */
interface Adopted {
  readonly store: ExternalStore;
  /** How many writes the client had made before it knew of the store. */
  readonly missed: number;
  /** The URLs among those that the store has been told of since. */
  readonly caughtUp: Set<string>;
}

/** A client's private cache, by RFC 9111: the `cache` option, and the stores that it names. */
export class HttpCache implements StoreOwner {
  readonly defaults: CacheSettings = {
    store: undefined,
    maxSize: 64 * 1024 * 1024,
    partition: undefined,
    ttl: undefined,
    adopt: (store) => this.adopt(store),
  };
  /** By `maxSize`, so that options which are given anew with each request find the same one. */
  private readonly inMemory = new Map<number, MemoryStore>();
  private readonly adopted = new WeakMap<CacheStore, Adopted>();
  private readonly external = new Set<WeakRef<ExternalStore>>();
  /** The time of day of the last `clear()`, for stores that the client learns of later. */
  private clearedAt = 0;
  private readonly kernel: Kernel;
  private lastError: unknown;

  constructor(kernel: Kernel) {
    this.kernel = kernel;
  }

  get clock(): Clock {
    return this.kernel.clock;
  }

  get isClosed(): boolean {
    return this.kernel.closed;
  }

  readonly controls: CacheControls = {
    delete: async (url) => this.remove(this.hrefOf(url instanceof URL ? url.href : checkText('url', url))),
    clear: () => ((this.clearedAt = Date.now()), this.remove(undefined)),
  };

  readonly onWrite = (hrefs: string[], call: Call, isOpen: boolean): Promise<void> | undefined => {
    const marks = hrefs.flatMap((href) => this.outdate(href, false));
    // If the call stops meanwhile, whatever it does next says so.
    return marks.length > 0
      ? waitForStore(call, Promise.all(marks), Infinity, isOpen).then(ignore, ignore)
      : undefined;
  };

  onStoreError(error: unknown): void {
    this.lastError = error;
    this.kernel.reporter.storeError(error);
  }

  readonly link: Link = (request, next, call) => {
    if (!isRead(request.method, request)) return next(request, call);
    const look = (caller: Caller | undefined): ReturnType<Link> =>
      caller
        ? new Lookup(request, next, call, this.storeFor(request), caller, this).answer()
        : next(request, call);
    const found = findCaller(request, call);
    return found instanceof Promise ? found.then(look) : look(found);
  };

  /** As a request would have it, but an absolute URL is taken under a `prefixUrl` and at any origin too. */
  private hrefOf(url: string): string {
    const fixed = /^https?:/i.test(url) ? { isPrefix: false, sameOrigin: false } : undefined;
    return readRequest(url, undefined, this.kernel.defaults, fixed).href;
  }

  private storeFor({ settings, href }: Outgoing): EntryStore {
    const { store: given, maxSize } = settings.cache;
    if (!given) {
      if (!this.inMemory.has(maxSize)) this.inMemory.set(maxSize, new MemoryStore(maxSize));
      return this.inMemory.get(maxSize)!;
    }
    const { store, missed, caughtUp } = this.adopt(given);
    const written = this.kernel.stateOf(Writes).lastTo(href);
    if (written > 0 && written <= missed && !caughtUp.has(href)) {
      caughtUp.add(href);
      void store.outdate(href);
    }
    return store;
  }

  private adopt(given: CacheStore): Adopted {
    if (!this.adopted.has(given)) {
      const store = new ExternalStore(given, this, this.clearedAt);
      this.adopted.set(given, { store, missed: this.kernel.stateOf(Writes).count, caughtUp: new Set() });
      addWeakly(this.external, store);
    }
    return this.adopted.get(given)!;
  }

  /** Returns what is worth waiting for. A store that is down is still told, in case it only seems so. */
  private outdate(href: string | undefined, awaitsAll: boolean): Promise<boolean>[] {
    for (const store of this.inMemory.values()) store.outdate(href);
    return [...this.external].flatMap((reference) => {
      const store = reference.deref();
      const done = store?.outdate(href);
      return done && (awaitsAll || store!.isUp) ? [done] : [];
    });
  }

  private async remove(href: string | undefined): Promise<void> {
    this.kernel.stateOf(Writes).note(href);
    if ((await Promise.all(this.outdate(href, true))).includes(false))
      throw new Error('A store has failed, so other processes may still use its entries', {
        cause: this.lastError,
      });
  }
}
