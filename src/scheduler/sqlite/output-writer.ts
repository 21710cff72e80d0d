import type { Receipt } from '../../api/scheduler/request-queue.js';
import type { Database } from '../../base/storage/database.js';
import type { DeadLetterRecord, ItemRecord, RequestRecord, SerializedOutput, Serializer } from '../serializer.js';
import type { SqliteDeadLetterStore } from './dead-letter-store.js';
import type { SqliteItemOutbox } from './item-outbox.js';
import type { QueueTable } from './queue-table.js';
import type { StagingArea } from './staging.js';

/** A request has `data`, a dead letter has `data` and `failure`, and an item has neither. */
type StagedRecord = RequestRecord | ItemRecord | DeadLetterRecord;

interface OutputWriterOptions {
  readonly db: Database;
  readonly staging: StagingArea;
  readonly serializer: Serializer;
  readonly table: QueueTable;
  readonly outbox: SqliteItemOutbox;
  readonly deadLetterStore: SqliteDeadLetterStore;
}

/**
 * Writes the output of a request into a job directory. It drops the duplicates by the table `seen`, and passes
 * requests to the queue, items to the outbox and failures to the dead-letter store.
 *
 * The outbox keeps items until the feeds have written them. A dead letter is failed work that is kept for a retry. The
 * returned `Receipt` tells the engine how many requests were queued, which were duplicates, and what could not be
 * serialized (`faults`).
 */
export class OutputWriter {
  constructor(private readonly options: OutputWriterOptions) {}

  /**
   * Writes `output` within the caller's transaction, after any output that `stage` has kept for the request
   * `requestId`. `isSeeding` says that the output is that of the spider's start requests.
   */
  write(output: SerializedOutput, isSeeding: boolean, requestId?: number): Receipt {
    const { serializer, staging, table } = this.options;
    const { requests, originals, items, deadLetters, duplicates, faults } = output;
    const queuedBefore = table.counts.queued;
    const stagedRecords = requestId === undefined ? [] : staging.take(requestId);
    for (const text of stagedRecords) {
      const record = JSON.parse(text) as StagedRecord;
      const isNew = this.writeIfNew(record, isSeeding);
      if (!isNew && 'data' in record) duplicates.push(serializer.deserializeRequest(record.data));
    }
    for (const [index, request] of requests.entries()) {
      const isNew = this.writeIfNew(request, isSeeding);
      if (!isNew) duplicates.push(originals[index]!);
    }
    for (const record of [...items, ...deadLetters]) this.writeIfNew(record, isSeeding);
    serializer.cacheAsSeen(requests);
    return { enqueued: table.counts.queued - queuedBefore, duplicates, faults };
  }

  /**
   * Stages a part of the output of the request `requestId`: keeps it on disk until `write` stores it with the rest.
   * Duplicates are dropped at once, since `write` returns its duplicates in a list, and so many might not fit in
   * memory.
   */
  stage(output: SerializedOutput, requestId: number): Receipt {
    const { db, staging } = this.options;
    const { requests, originals, items, deadLetters, duplicates, faults } = output;
    for (const [index, request] of requests.entries()) {
      // A request that has a recheck is never dropped, so only `write` looks it up.
      const fingerprint = request.recheck === undefined ? request.fingerprint : undefined;
      const key = fingerprint === undefined ? null : toSeenKey(fingerprint);
      const isSeen = key !== null && db.get('SELECT 1 FROM seen WHERE fingerprint = ?', key) !== undefined;
      const isStaged = !isSeen && staging.add(requestId, key, JSON.stringify(request));
      if (!isStaged) duplicates.push(originals[index]!);
    }
    for (const record of [...items, ...deadLetters]) staging.add(requestId, null, JSON.stringify(record));
    return { enqueued: 0, duplicates, faults };
  }

  /**
   * Returns false, and writes nothing, if the record's fingerprint or `mark` is in the table `seen` and it has no
   * `recheck` to queue instead. A mark identifies an output of the start requests that has no fingerprint.
   */
  private writeIfNew(record: StagedRecord, isSeeding: boolean): boolean {
    const { db, deadLetterStore, outbox, table } = this.options;
    const identity = record.mark ?? ('data' in record ? record.fingerprint : undefined);
    if (identity !== undefined) {
      const insertedRows = db.run('INSERT OR IGNORE INTO seen VALUES (?)', toSeenKey(identity));
      if (insertedRows === 0) return this.queueRecheck(record, isSeeding);
    }
    if ('failure' in record) deadLetterStore.add(record);
    else if ('data' in record) table.add(record, isSeeding);
    else outbox.add(record);
    return true;
  }

  /** Queues the recheck of a duplicate, and returns whether it has one. */
  private queueRecheck(record: StagedRecord, isSeeding: boolean): boolean {
    if (!('data' in record) || record.recheck === undefined) return false;
    this.options.table.add({ ...record, data: record.recheck }, isSeeding);
    return true;
  }
}

/** Converts a SHA-1 digest from hex to bytes, which take half the space. Any other fingerprint stays text. */
function toSeenKey(fingerprint: string): Buffer | string {
  return /^[\da-f]{40}$/.test(fingerprint) ? Buffer.from(fingerprint, 'hex') : fingerprint;
}
