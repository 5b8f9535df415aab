import { Heap } from './heap.js';

/** An item's links are its own fields, so queueing it allocates nothing. */
interface Queueable<T> {
  previous: T | undefined;
  next: T | undefined;
  heapIndex: number;
}

/** A priority queue for items that nearly always arrive in order. Those cost O(1), and ones that cut in O(log n). */
export class OrderedQueue<T extends Queueable<T>> {
  private readonly precedes: (a: T, b: T) => boolean;
  private head: T | undefined = undefined;
  private tail: T | undefined = undefined;
  private cutIn: Heap<T> | undefined = undefined;

  constructor(precedes: (a: T, b: T) => boolean) {
    this.precedes = precedes;
  }

  get first(): T | undefined {
    const { head } = this;
    const rival = this.cutIn?.first;
    return rival && (!head || this.precedes(rival, head)) ? rival : head;
  }

  /** In no order. */
  *[Symbol.iterator](): Generator<T> {
    for (let item = this.head; item; item = item.next) yield item;
    if (this.cutIn) yield* this.cutIn.all;
  }

  /** Some of the last items, the newest first: up to `count` that arrived in order, and as many that cut in. */
  *latest(count: number): Generator<T> {
    for (let item = this.tail, left = count; item && left-- > 0; item = item.previous) yield item;
    if (this.cutIn) yield* this.cutIn.last(count);
  }

  /** Some of the first items: up to `count` that arrived in order, and as many that cut in. */
  *earliest(count: number): Generator<T> {
    for (let item = this.head, left = count; item && left-- > 0; item = item.next) yield item;
    if (this.cutIn) yield* this.cutIn.all.slice(0, count);
  }

  push(item: T): void {
    const { tail } = this;
    if (tail && this.precedes(item, tail)) return (this.cutIn ??= new Heap(this.precedes)).place(item);
    item.previous = tail;
    if (tail) tail.next = item;
    else this.head = item;
    this.tail = item;
  }

  /** Returns whether it was in the queue. */
  remove(item: T): boolean {
    const { previous, next } = item;
    if (item.heapIndex >= 0) {
      this.cutIn?.remove(item);
      return true;
    }
    if (!previous && this.head !== item) return false;
    if (previous) previous.next = next;
    else this.head = next;
    if (next) next.previous = previous;
    else this.tail = previous;
    item.previous = item.next = undefined;
    return true;
  }
}
