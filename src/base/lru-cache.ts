/**
 * A cache that keeps the most recently used entries: at least `size` of them, and at most twice as many.
 * It has two generations. When the current one is full it replaces the previous one, whose entries are dropped.
 * Reading an entry of the previous generation copies it into the current one.
 */
export class LruCache<K, V> {
  private current = new Map<K, V>();
  private previous = new Map<K, V>();

  constructor(
    private readonly size: number,
    /**
     * Returns the copy of `key` that is stored. Use it if keys are substrings, since a substring would keep its whole
     * page in memory.
     */
    private readonly toStoredKey = (key: K, _value: V): K => key,
  ) {}

  get(key: K): V | undefined {
    const recent = this.current.get(key);
    if (recent !== undefined) return recent;
    const older = this.previous.get(key);
    return older === undefined ? undefined : this.set(key, older);
  }

  /** Stores `value`, and returns it. */
  set(key: K, value: V): V {
    if (this.current.size >= this.size) {
      this.previous = this.current;
      this.current = new Map();
    }
    this.current.set(this.toStoredKey(key, value), value);
    return value;
  }

  delete(key: K): void {
    this.current.delete(key);
    this.previous.delete(key);
  }
}
