import { detach } from './detach.js';

/** Remembers the most recently used entries: at least `size` of them and at most twice that. */
export class RecentCache<K, V> {
  private young = new Map<K, V>();
  private old = new Map<K, V>();

  constructor(private readonly size: number) {}

  get(key: K): V | undefined {
    const young = this.young.get(key);
    if (young !== undefined) return young;
    const old = this.old.get(key);
    return old === undefined ? undefined : this.set(key, old);
  }

  set(key: K, value: V): V {
    if (this.young.size >= this.size) [this.old, this.young] = [this.young, new Map<K, V>()];
    // A key may be a piece of a page.
    this.young.set(typeof key === 'string' ? (detach(key) as K) : key, value);
    return value;
  }

  delete(key: K): void {
    this.young.delete(key);
    this.old.delete(key);
  }
}
