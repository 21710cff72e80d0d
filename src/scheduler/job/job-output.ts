import type { Item } from '../../core/components.js';
import type { Receipt } from '../../core/scheduler.js';
import type { Database } from '../../sqlite/database.js';
import type { Packed, PackedItem, PackedRequest, Packer } from '../packer.js';
import type { JobQueue } from './job-queue.js';

/** So many rows are in memory at a time. */
const PAGE = 1000;

/** Takes output into a job: requests through the seen set to the queue, and items to where the feeds read them. */
export class JobOutput {
  private lastTaken = 0;

  constructor(
    private readonly db: Database,
    private readonly queue: JobQueue,
    private readonly packer: Packer,
  ) {}

  /** `stagedBy` is the lease whose staged output goes first. */
  commit({ requests, originals, items, duplicates, faults }: Packed, seed: boolean, stagedBy?: number): Receipt {
    const before = this.queue.counts.queued;
    for (const record of stagedBy === undefined ? [] : this.unstage(stagedBy)) {
      if (!this.admit(record, seed) && 'data' in record) duplicates.push(this.packer.unpackRequest(record.data));
    }
    for (const [index, request] of requests.entries())
      if (!this.admit(request, seed)) duplicates.push(originals[index]!);
    for (const item of items) this.admit(item, seed);
    this.packer.remember(requests);
    return { enqueued: this.queue.counts.queued - before, duplicates, faults };
  }

  /** Duplicates are dropped now, since a settle could not hold them all in memory. */
  stage({ requests, originals, items, duplicates, faults }: Packed, lease: number): Receipt {
    const insert = `INSERT OR IGNORE INTO staged (lease, fingerprint, record)
      SELECT ?1, ?2, ?3 WHERE NOT EXISTS (SELECT 1 FROM seen WHERE fingerprint = ?2)`;
    for (const [index, request] of requests.entries()) {
      const key = request.fingerprint === undefined ? null : toKey(request.fingerprint);
      if (this.db.run(insert, lease, key, JSON.stringify(request)) === 0) duplicates.push(originals[index]!);
    }
    for (const item of items) this.db.run(insert, lease, null, JSON.stringify(item));
    return { enqueued: 0, duplicates, faults };
  }

  /** Without a lease, discards what any has staged. */
  discardStaged(lease?: number): void {
    if (lease === undefined) this.db.run('DELETE FROM staged');
    else this.db.run('DELETE FROM staged WHERE lease = ?', lease);
  }

  takeItems(): Item[] {
    const next = `SELECT id, item FROM items WHERE id > ? ORDER BY id LIMIT ${PAGE}`;
    const rows = this.db.all<{ id: number; item: string }>(next, this.lastTaken);
    this.lastTaken = rows.at(-1)?.id ?? this.lastTaken;
    return rows.map(({ item }) => this.packer.unpackItem(item));
  }

  removeTakenItems(): void {
    this.db.run('DELETE FROM items WHERE id <= ?', this.lastTaken);
  }

  private admit(record: PackedRequest | PackedItem, seed: boolean): boolean {
    const key = record.mark ?? ('data' in record ? record.fingerprint : undefined);
    if (key !== undefined && this.db.run('INSERT OR IGNORE INTO seen VALUES (?)', toKey(key)) === 0) return false;
    if ('data' in record) this.queue.add(record, seed);
    else this.db.run('INSERT INTO items (item) VALUES (?)', record.item);
    return true;
  }

  private *unstage(lease: number): Iterable<PackedRequest | PackedItem> {
    const next = `SELECT id, record FROM staged WHERE lease = ? AND id > ? ORDER BY id LIMIT ${PAGE}`;
    for (let after = 0, rows; (rows = this.db.all<{ id: number; record: string }>(next, lease, after)).length > 0;) {
      for (const { record } of rows) yield JSON.parse(record) as PackedRequest | PackedItem;
      after = rows.at(-1)!.id;
    }
    this.discardStaged(lease);
  }
}

/** A SHA-1 in hex takes half the room as bytes. */
function toKey(fingerprint: string): Buffer | string {
  return /^[\da-f]{40}$/.test(fingerprint) ? Buffer.from(fingerprint, 'hex') : fingerprint;
}
