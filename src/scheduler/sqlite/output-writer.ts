import type { Receipt } from '../../api/scheduler/request-queue.js';
import type { Database } from '../../base/storage/database.js';
import type { Item } from '../../items/item.js';
import type { Packed, PackedDeadLetter, PackedItem, PackedRequest, Serializer } from '../serializer.js';
import type { JobQueue } from './queue-table.js';
import type { Staging } from './staging.js';

/** So many items are in memory at a time. */
const PAGE = 1000;

type OutputRecord = PackedRequest | PackedItem | PackedDeadLetter;

/** Takes output into a job: requests through the seen set to the queue, items to the feeds, and dead letters. */
export class JobOutput {
  private lastTaken = 0;

  constructor(
    private readonly db: Database,
    private readonly staging: Staging,
    private readonly queue: JobQueue,
    private readonly packer: Serializer,
  ) {}

  /** `stagedBy` is the lease whose staged output goes first. */
  commit(packed: Packed, seed: boolean, stagedBy?: number): Receipt {
    const { requests, originals, items, deadLetters, duplicates, faults } = packed;
    const before = this.queue.counts.queued;
    for (const text of stagedBy === undefined ? [] : this.staging.take(stagedBy)) {
      const record = JSON.parse(text) as OutputRecord;
      if (!this.admit(record, seed) && 'data' in record) duplicates.push(this.packer.unpackRequest(record.data));
    }
    for (const [index, request] of requests.entries()) {
      if (!this.admit(request, seed)) duplicates.push(originals[index]!);
    }
    for (const record of [...items, ...deadLetters]) this.admit(record, seed);
    this.packer.remember(requests);
    return { enqueued: this.queue.counts.queued - before, duplicates, faults };
  }

  /** Duplicates are dropped now, since a settle could not hold them all in memory. */
  stage({ requests, originals, items, deadLetters, duplicates, faults }: Packed, lease: number): Receipt {
    for (const [index, request] of requests.entries()) {
      const key = request.fingerprint === undefined ? null : toKey(request.fingerprint);
      const seen = key !== null && this.db.get('SELECT 1 FROM seen WHERE fingerprint = ?', key);
      if (seen || !this.staging.add(lease, key, JSON.stringify(request))) duplicates.push(originals[index]!);
    }
    for (const record of [...items, ...deadLetters]) this.staging.add(lease, null, JSON.stringify(record));
    return { enqueued: 0, duplicates, faults };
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

  private admit(record: OutputRecord, seed: boolean): boolean {
    const key = record.mark ?? ('data' in record ? record.fingerprint : undefined);
    if (key !== undefined && this.db.run('INSERT OR IGNORE INTO seen VALUES (?)', toKey(key)) === 0) return false;
    if ('failure' in record) this.queue.addDeadLetter(record);
    else if ('data' in record) this.queue.add(record, seed);
    else this.db.run('INSERT INTO items (item) VALUES (?)', record.item);
    return true;
  }
}

/** A SHA-1 in hex takes half the room as bytes. */
function toKey(fingerprint: string): Buffer | string {
  return /^[\da-f]{40}$/.test(fingerprint) ? Buffer.from(fingerprint, 'hex') : fingerprint;
}
