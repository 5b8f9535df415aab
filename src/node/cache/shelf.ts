import { LinkedList } from '../../core/collections/linked-list.js';
import type { Entry } from './entry.js';

/** What V8 takes for an entry beside its text and bytes, and for each of its headers and directives. */
const OVERHEAD = { entry: 1500, field: 80 };

/** Holds the entries of each key: one for each variant of a caller's URL. It never fails. */
export interface Shelf {
  /** A promise resolves within `patience`. */
  get(key: string, patience: number): readonly Entry[] | Promise<readonly Entry[]>;
  /** No entries: forgets the key. */
  set(key: string, entries: readonly Entry[]): Promise<void> | undefined;
  /** The form in which it may keep text from a request. */
  conceal(text: string): string;
}

export const NO_ENTRIES: readonly Entry[] = [];

export function sizeOf({ data: { headers, body, variant, statusText }, directives, vary }: Entry): number {
  let size = OVERHEAD.entry + (body?.length ?? 0) + variant.length + statusText.length;
  size += OVERHEAD.field * (directives.size + vary.length);
  for (const name in headers) size += OVERHEAD.field + name.length + headers[name]!.length;
  return size;
}

interface Place {
  readonly key: string;
  readonly entries: readonly Entry[];
  readonly size: number;
  older: Place | undefined;
  newer: Place | undefined;
}

/** Keeps entries in memory, and forgets those that were used longest ago. */
export class MemoryShelf implements Shelf {
  private readonly maxSize: number;
  private readonly places = new Map<string, Place>();
  private readonly order = new LinkedList<Place>();
  private size = 0;

  constructor(maxSize: number) {
    this.maxSize = maxSize;
  }

  get(key: string): readonly Entry[] {
    const place = this.places.get(key);
    if (!place) return NO_ENTRIES;
    this.order.remove(place);
    this.order.add(place);
    return place.entries;
  }

  set(key: string, entries: readonly Entry[]): undefined {
    this.remove(this.places.get(key));
    if (entries.length === 0) return;
    const size = entries.reduce((sum, entry) => sum + sizeOf(entry), 2 * key.length);
    const place = { key, entries, size, older: undefined, newer: undefined };
    this.places.set(key, place);
    this.order.add(place);
    this.size += size;
    while (this.size > this.maxSize) this.remove(this.order.oldest);
  }

  conceal(text: string): string {
    return text;
  }

  private remove(place: Place | undefined): void {
    if (!place) return;
    this.places.delete(place.key);
    this.order.remove(place);
    this.size -= place.size;
  }
}
