/** Remembers the most recently used entries: at least `size` of them and at most twice that. */
export class LruCache<K, V> {
  private young = new Map<K, V>();
  private old = new Map<K, V>();

  constructor(
    private readonly size: number,
    /** Gives an equal key to keep, where the one that is asked for may be a piece of a page. */
    private readonly ownKey = (key: K, _value: V): K => key,
  ) {}

  get(key: K): V | undefined {
    const young = this.young.get(key);
    if (young !== undefined) return young;
    const old = this.old.get(key);
    return old === undefined ? undefined : this.set(key, old);
  }

  set(key: K, value: V): V {
    if (this.young.size >= this.size) [this.old, this.young] = [this.young, new Map<K, V>()];
    this.young.set(this.ownKey(key, value), value);
    return value;
  }

  delete(key: K): void {
    this.young.delete(key);
    this.old.delete(key);
  }
}
