import { Batcher } from '../../../base/async/batcher.js';
import type { SiteStoreChanges, LedgerEntry, SearchDocument, SiteStore } from './store.js';

/**
 * Merges the writes of many pages into one write to the site store, which costs little more than a single page's. The
 * site store is the database of the ledger (known pages for recrawls) and the search index. Changes are index
 * `documents`, pages whose old documents are `pruned`, and ledger entries of pages that were `found` or `fetched`.
 */
export class WriteQueue {
  private readonly batcher = new Batcher<Partial<SiteStoreChanges>>((batch) => this.store.write(mergeChanges(batch)));

  constructor(private readonly store: SiteStore) {}

  /** Resolves when the changes are stored. If the write fails, later ones are still tried. */
  write(changes: Partial<SiteStoreChanges>): Promise<void> {
    return this.batcher.add(changes);
  }

  /** Waits for the pending writes, and closes the store. */
  async close(): Promise<void> {
    await this.batcher.onIdle();
    await this.store.close();
  }
}

/** The store requires that no list names a row twice, so the latest change to each row wins. */
function mergeChanges(batch: readonly Partial<SiteStoreChanges>[]): SiteStoreChanges {
  const pruned = batch.flatMap((changes) => changes.pruned ?? []);
  const lastPruneBySource = new Map(pruned.map((prune) => [prune.source, prune]));
  return {
    documents: lastOfEachKey(batch.flatMap((changes) => changes.documents ?? [])),
    pruned: [...lastPruneBySource.values()],
    found: lastOfEachKey(batch.flatMap((changes) => changes.found ?? [])),
    fetched: lastOfEachKey(batch.flatMap((changes) => changes.fetched ?? [])),
  };
}

/** Keeps the last row with each key. The result is sorted by key, so that all workers lock rows in the same order. */
function lastOfEachKey<Row extends LedgerEntry | SearchDocument>(rows: Row[]): Row[] {
  const rowsByKey = new Map(rows.map((row) => [row.key, row]));
  return [...rowsByKey.values()].sort((a, b) => (a.key < b.key ? -1 : 1));
}
