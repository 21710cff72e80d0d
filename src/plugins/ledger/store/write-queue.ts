import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Changes, LedgerEntry, SearchDocument, SiteStore } from './store.js';

/** Gathers the writes of many pages into one, which costs the store little more than one page's would. */
export class WriteQueue {
  private waiting: Partial<Changes>[] = [];
  private next: Promise<void> | undefined;
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly store: SiteStore) {}

  /** Resolves once the changes are stored. */
  write(changes: Partial<Changes>): Promise<void> {
    this.waiting.push(changes);
    if (this.next) return this.next;
    const next = this.last.then(() => nextTurn()).then(() => this.flush());
    // Its failure goes to those who wait for it, and must not keep later writes from being tried.
    this.last = Promise.allSettled([next]);
    return (this.next = next);
  }

  async close(): Promise<void> {
    await this.last;
    await this.store.close();
  }

  private flush(): Promise<void> {
    const { waiting } = this;
    this.waiting = [];
    this.next = undefined;
    const all = <Name extends keyof Changes>(name: Name): Changes[Name][number][] =>
      waiting.flatMap<Changes[Name][number]>((changes) => changes[name] ?? []);
    return this.store.write({
      documents: latest(all('documents')),
      pruned: [...new Map(all('pruned').map((one) => [one.source, one])).values()],
      found: latest(all('found')),
      fetched: latest(all('fetched')),
    });
  }
}

/** In the order of their keys, so that two workers take their row locks in the same order. */
function latest<Row extends LedgerEntry | SearchDocument>(rows: Row[]): Row[] {
  return [...new Map(rows.map((row) => [row.key, row])).values()].sort((a, b) => (a.key < b.key ? -1 : 1));
}
