/** An item remembers its place, so that removing it takes no search. -1: in no heap. */
interface HeapItem {
  heapIndex: number;
}

/** A binary heap whose every operation, removal from the middle included, is O(log n). */
export class Heap<T extends HeapItem> {
  private readonly items: T[] = [];
  private readonly precedes: (a: T, b: T) => boolean;

  constructor(precedes: (a: T, b: T) => boolean) {
    this.precedes = precedes;
  }

  get first(): T | undefined {
    return this.items.length > 0 ? this.items[0] : undefined;
  }

  /** In no order. */
  get all(): readonly T[] {
    return this.items;
  }

  /** Some of the items that come late. */
  last(count: number): T[] {
    return this.items.slice(-count);
  }

  /** Adds an item, or moves one whose key has changed. */
  place(item: T): void {
    if (item.heapIndex < 0) item.heapIndex = this.items.push(item) - 1;
    this.settle(item, item.heapIndex);
  }

  remove(item: T): void {
    const index = item.heapIndex;
    if (index < 0) return;
    item.heapIndex = -1;
    const last = this.items.pop()!;
    if (last !== item) this.settle(last, index);
  }

  private settle(item: T, from: number): void {
    const { items, precedes } = this;
    let index = from;
    while (index > 0 && precedes(item, items[(index - 1) >> 1]!)) index = this.shift((index - 1) >> 1, index);
    for (let child = 2 * index + 1; index >= from && child < items.length; child = 2 * index + 1) {
      if (child + 1 < items.length && precedes(items[child + 1]!, items[child]!)) child++;
      if (!precedes(items[child]!, item)) break;
      index = this.shift(child, index);
    }
    items[index] = item;
    item.heapIndex = index;
  }

  /** Moves an item into the gap, and returns where the gap is now. */
  private shift(from: number, gap: number): number {
    const moved = this.items[from]!;
    this.items[gap] = moved;
    moved.heapIndex = gap;
    return from;
  }
}
