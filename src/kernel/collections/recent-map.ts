/** A map of bounded size, which forgets what was set longest ago. */
export class RecentMap<Key, Value> extends Map<Key, Value> {
  private readonly limit: number;
  private readonly onForget: ((value: Value) => void) | undefined;

  constructor(limit: number, onForget?: (value: Value) => void) {
    super();
    this.limit = limit;
    this.onForget = onForget;
  }

  override set(key: Key, value: Value): this {
    this.delete(key);
    if (this.size >= this.limit) {
      const [oldKey, oldValue] = this.entries().next().value!;
      this.delete(oldKey);
      this.onForget?.(oldValue);
    }
    return super.set(key, value);
  }
}
