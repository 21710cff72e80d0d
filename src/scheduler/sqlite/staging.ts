import { rmSync } from 'node:fs';
import { Database } from '../../base/storage/database.js';

/** So many rows are in memory at a time. */
const PAGE = 1000;

const SCHEMA = `
  PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -16000;
  BEGIN;
  CREATE TABLE staged (id INTEGER PRIMARY KEY, lease INTEGER NOT NULL, fingerprint BLOB, record TEXT NOT NULL);
  CREATE INDEX in_order ON staged (lease);
  CREATE UNIQUE INDEX once ON staged (lease, fingerprint);`;

/** Output that waits for its settle. It is worth nothing after a kill, so its file is never committed or synced. */
export class Staging {
  private db: Database | undefined;
  private readonly leases = new Set<number>();

  /** With '' for a file, SQLite uses a nameless one. */
  constructor(private readonly file: string) {}

  /** Gives `false` if the lease has staged this fingerprint already. */
  add(lease: number, fingerprint: Buffer | string | null, record: string): boolean {
    if (!this.db) {
      this.close();
      (this.db = new Database(this.file, { secret: true })).exec(SCHEMA);
    }
    this.leases.add(lease);
    return this.db.run('INSERT OR IGNORE INTO staged VALUES (NULL, ?, ?, ?)', lease, fingerprint, record) > 0;
  }

  *take(lease: number): Iterable<string> {
    if (!this.leases.has(lease)) return;
    const next = `SELECT id, record FROM staged WHERE lease = ? AND id > ? ORDER BY id LIMIT ${PAGE}`;
    for (let after = 0, rows; (rows = this.db!.all<{ id: number; record: string }>(next, lease, after)).length > 0;) {
      for (const { record } of rows) yield record;
      after = rows.at(-1)!.id;
    }
    this.discard(lease);
  }

  discard(lease: number): void {
    if (!this.leases.delete(lease)) return;
    // SQLite empties a whole table without visiting its rows.
    if (this.leases.size === 0) this.db!.run('DELETE FROM staged');
    else this.db!.run('DELETE FROM staged WHERE lease = ?', lease);
  }

  close(): void {
    this.db?.close();
    this.db = undefined;
    if (this.file) rmSync(this.file, { force: true });
  }
}
