import { setTimeout as sleep } from 'node:timers/promises';
import { TscrapyError } from '../../base/errors/errors.js';
import { Database } from '../../base/storage/database.js';
import { isLockConflict, tryTakeLock } from '../../base/storage/file-lock.js';
import { pluralize } from '../../base/text/wording.js';
import type { Item } from '../../items/item.js';
import { ItemTable, OVERFLOW_TABLE, quoteIdentifier } from './sqlite-table.js';

// Writes a feed in the SQLite format. The feed's items collect in a local file first (the spool), and are added to the
// database from there. The spool's id is the `runId`. Under JOBDIR it stays the same when the crawl is resumed, and
// each run passes all the spool's items again from the first.

/** The table that records how many items each run id has added, so that a resumed crawl adds no item twice. */
const PROGRESS_TABLE = '_tscrapy_progress';
/** How long to wait for another crawl, which adds all its items in one transaction that may take minutes. */
const WRITER_WAIT_SECONDS = 300;
const WARN_AFTER_SECONDS = 5;
const LOCK_POLL_INTERVAL_MS = 20;
/** How long the commit waits for readers of the database to finish. */
const COMMIT_TIMEOUT_MS = 30_000;

interface SqliteOptions {
  readonly table?: string;
  readonly overwrite?: boolean;
  /** Identifies the source of the items. A later call with the same id skips as many items as were added before. */
  readonly runId?: string;
  readonly logger?: { warn(message: string): void };
}

/** Throws if the file exists and is not a SQLite database. */
export function checkDatabase(path: string): void {
  const db = new Database(path);
  try {
    db.exec('SELECT count(*) FROM sqlite_schema');
  } catch (error) {
    // A file that SQLite has locked for another writer is a database.
    if (!isLockConflict(error)) throw error;
  } finally {
    db.close();
  }
}

/**
 * Adds the items to a table of the database, in one transaction. With `overwrite`, that table is replaced, unless this
 * `runId` has written to the database before. Other tables are kept.
 */
export async function writeSqlite(
  path: string,
  items: AsyncIterable<Item>,
  { table = 'items', overwrite = false, runId = '', logger }: SqliteOptions,
): Promise<void> {
  const db = new Database(path);
  try {
    await beginWriting(db, () => logger?.warn(`Waiting for another writer of ${path}.`));
    db.exec(`PRAGMA busy_timeout = ${COMMIT_TIMEOUT_MS}`);
    db.exec(`CREATE TABLE IF NOT EXISTS ${PROGRESS_TABLE} (run TEXT PRIMARY KEY, items INTEGER)`);
    const [progress] = db.all<{ items: number }>(`SELECT items FROM ${PROGRESS_TABLE} WHERE run = ?`, runId);
    if (overwrite && !progress) db.exec(`DROP TABLE IF EXISTS ${quoteIdentifier(table)}`);
    const itemTable = new ItemTable(db, table);
    const alreadyAddedCount = progress?.items ?? 0;
    let count = 0;
    for await (const item of items) {
      count += 1;
      if (count > alreadyAddedCount) itemTable.insert(item);
    }
    db.run(`INSERT OR REPLACE INTO ${PROGRESS_TABLE} VALUES (?, ?)`, runId, count);
    db.exec('COMMIT');
    if (itemTable.overflowCount > 0) {
      const values = pluralize(itemTable.overflowCount, 'value');
      logger?.warn(
        `The table ${table} has as many columns as SQLite allows. ${values} went to the table ${OVERFLOW_TABLE}.`,
      );
    }
  } finally {
    if (db.inTransaction) db.exec('ROLLBACK');
    db.close();
  }
}

/**
 * Begins a write transaction, and polls while another writer has the database locked. SQLite's own wait would block
 * this process, and with it any other crawl in the process that holds the lock.
 */
async function beginWriting(db: Database, onLongWait: () => void): Promise<void> {
  const startMs = performance.now();
  let hasWarned = false;
  while (!tryTakeLock(() => db.exec('BEGIN IMMEDIATE'))) {
    const waitedSeconds = (performance.now() - startMs) / 1000;
    if (waitedSeconds > WRITER_WAIT_SECONDS) {
      throw new TscrapyError(`another writer has kept it locked for ${WRITER_WAIT_SECONDS} s`);
    }
    if (waitedSeconds > WARN_AFTER_SECONDS && !hasWarned) {
      hasWarned = true;
      onLongWait();
    }
    await sleep(LOCK_POLL_INTERVAL_MS);
  }
}
