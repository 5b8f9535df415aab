/** A queue whose `shift` stays O(1) at any length, which an array's does not. */
export class Fifo<T> {
  private items: (T | undefined)[] = [];
  private start = 0;

  get size(): number {
    return this.items.length - this.start;
  }

  get first(): T | undefined {
    return this.items[this.start];
  }

  push(item: T): void {
    this.items.push(item);
  }

  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const item = this.items[this.start];
    this.items[this.start++] = undefined;
    if (this.start >= 256 && this.start >= this.size) {
      this.items = this.items.slice(this.start);
      this.start = 0;
    }
    return item;
  }

  /** Empties the queue, and returns what it held. */
  drain(): T[] {
    const rest = this.items.slice(this.start) as T[];
    this.items = [];
    this.start = 0;
    return rest;
  }
}
