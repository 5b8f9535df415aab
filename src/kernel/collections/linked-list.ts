interface Linked<T> {
  older: T | undefined;
  newer: T | undefined;
}

/** Items in order of arrival, linked through their own fields: a `Set` is larger, and rehashes under churn. */
export class LinkedList<T extends Linked<T>> {
  size = 0;
  oldest: T | undefined = undefined;
  private newest: T | undefined = undefined;

  add(item: T): void {
    item.older = this.newest;
    if (this.newest) this.newest.newer = item;
    else this.oldest = item;
    this.newest = item;
    this.size++;
  }

  /** Returns whether it was in the list. */
  remove(item: T): boolean {
    const { older, newer } = item;
    if (!older && this.oldest !== item) return false;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    item.older = item.newer = undefined;
    this.size--;
    return true;
  }

  toArray(): T[] {
    const items = [];
    for (let item = this.oldest; item; item = item.newer) items.push(item);
    return items;
  }
}
