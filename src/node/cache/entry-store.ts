import { LinkedList } from '../../kernel/collections/linked-list.js';
import type { Entry } from './entry.js';

/** What V8 takes for an entry beside its text and bytes, and for each of its headers and directives. */
const OVERHEAD = { entry: 1700, field: 80 };

/** What a store has for a request: the entries that no write has outdated, and the mark for a new one to carry. */
export interface Found {
  readonly entries: readonly Entry[];
  readonly mark: string | undefined;
}

export type Change = (entries: readonly Entry[]) => readonly Entry[];

/** Holds the entries of each key: one for each variant of a caller's URL. It never fails. */
export interface EntryStore {
  /** Without a key, only the mark is wanted. `maySend`: that is wanted also if there is no entry. */
  find(href: string, key: string | undefined, maySend: boolean): Found | Promise<Found>;
  update(href: string, key: string, change: Change): Promise<unknown> | undefined;
  /** Outdates every caller's entries for a URL, or for all. A promise tells whether other processes will know. */
  outdate(href: string | undefined): Promise<boolean> | undefined;
  /** The form in which it may keep text from a request. */
  conceal(text: string): string;
}

export const NO_ENTRIES: readonly Entry[] = [];
export const NOTHING: Found = { entries: NO_ENTRIES, mark: undefined };

export function sizeOf({ data: { headers, body, variant, statusText }, directives, vary }: Entry): number {
  let size = OVERHEAD.entry + (body?.length ?? 0) + variant.length + statusText.length;
  size += OVERHEAD.field * (directives.size + vary.length);
  for (const name in headers) size += OVERHEAD.field + name.length + headers[name]!.length;
  return size;
}

interface Item extends Found {
  readonly href: string;
  readonly key: string;
  readonly size: number;
  older: Item | undefined;
  newer: Item | undefined;
}

/** Keeps entries in memory, and forgets those that were used longest ago. */
export class MemoryStore implements EntryStore {
  private readonly maxSize: number;
  /** By URL, and then by key. */
  private readonly items = new Map<string, Map<string, Item>>();
  private readonly order = new LinkedList<Item>();
  private size = 0;

  constructor(maxSize: number) {
    this.maxSize = maxSize;
  }

  find(href: string, key = ''): Found {
    const item = this.items.get(href)?.get(key);
    if (!item) return NOTHING;
    this.order.remove(item);
    this.order.add(item);
    return item;
  }

  update(href: string, key: string, change: Change): undefined {
    const old = this.items.get(href)?.get(key);
    const entries = change(old?.entries ?? NO_ENTRIES);
    if (old) this.remove(old);
    if (entries.length === 0) return;
    const size = entries.reduce((sum, entry) => sum + sizeOf(entry), 2 * key.length + href.length);
    const item = { href, key, entries, mark: undefined, size, older: undefined, newer: undefined };
    this.items.set(href, (this.items.get(href) ?? new Map<string, Item>()).set(key, item));
    this.order.add(item);
    this.size += size;
    while (this.size > this.maxSize) this.remove(this.order.oldest!);
  }

  outdate(href: string | undefined): undefined {
    for (const item of href === undefined ? this.order.toArray() : (this.items.get(href)?.values() ?? []))
      this.remove(item);
  }

  conceal(text: string): string {
    return text;
  }

  private remove(item: Item): void {
    const ofUrl = this.items.get(item.href)!;
    ofUrl.delete(item.key);
    if (ofUrl.size === 0) this.items.delete(item.href);
    this.order.remove(item);
    this.size -= item.size;
  }
}
