import { rmSync } from 'node:fs';
import { Database } from '../../base/storage/database.js';

/** How many rows are in memory at a time. */
const PAGE_SIZE = 1000;

const SCHEMA = `
  PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -16000;
  BEGIN;
  CREATE TABLE staged (id INTEGER PRIMARY KEY, lease INTEGER NOT NULL, fingerprint BLOB, record TEXT NOT NULL);
  CREATE INDEX in_order ON staged (lease);
  CREATE UNIQUE INDEX once ON staged (lease, fingerprint);`;

const SELECT_NEXT_PAGE = `SELECT id, record FROM staged WHERE lease = ? AND id > ? ORDER BY id LIMIT ${PAGE_SIZE}`;

/**
 * Stages the output of a running request when it is too large for memory: keeps it on disk until the request has ended
 * and all its output can be stored at once. Staged output is worthless after a kill, so the file's one transaction is
 * never committed or synced.
 */
export class StagingArea {
  /** Opened at the first use. */
  private db: Database | undefined;
  /** The ids of the requests that have staged output. */
  private readonly requestIds = new Set<number>();

  /** If `file` is `''`, SQLite uses a temporary file without a name. */
  constructor(private readonly file: string) {}

  /** Stages a serialized record. Returns `false` if the same request has already staged this fingerprint. */
  add(requestId: number, fingerprint: Buffer | string | null, record: string): boolean {
    if (!this.db) {
      this.removeFile();
      this.db = new Database(this.file, { secret: true });
      this.db.exec(SCHEMA);
    }
    this.requestIds.add(requestId);
    return this.db.run('INSERT OR IGNORE INTO staged VALUES (NULL, ?, ?, ?)', requestId, fingerprint, record) > 0;
  }

  /** Yields the request's records in the order in which they were staged, and then discards them. */
  *take(requestId: number): Iterable<string> {
    if (!this.requestIds.has(requestId)) return;
    let lastId = 0;
    for (;;) {
      const rows = this.db!.all<{ id: number; record: string }>(SELECT_NEXT_PAGE, requestId, lastId);
      if (rows.length === 0) break;
      for (const { record } of rows) yield record;
      lastId = rows.at(-1)!.id;
    }
    this.discard(requestId);
  }

  discard(requestId: number): void {
    const hadOutput = this.requestIds.delete(requestId);
    if (!hadOutput) return;
    // SQLite empties a whole table without visiting its rows.
    if (this.requestIds.size === 0) this.db!.run('DELETE FROM staged');
    else this.db!.run('DELETE FROM staged WHERE lease = ?', requestId);
  }

  close(): void {
    this.db?.close();
    this.db = undefined;
    this.removeFile();
  }

  /** Removes this run's file, or one that a killed run has left. */
  private removeFile(): void {
    if (this.file) rmSync(this.file, { force: true });
  }
}
