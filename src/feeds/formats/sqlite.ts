import { setTimeout as sleep } from 'node:timers/promises';
import { TscrapyError } from '../../base/errors/errors.js';
import { Database } from '../../base/storage/database.js';
import { isLockConflict } from '../../base/storage/file-lock.js';
import { pluralize } from '../../base/text/wording.js';
import type { Item } from '../../items/item.js';
import { ItemTable, OVERFLOW, quoted } from './sqlite-table.js';

/** How many items each run has added, so that one that is resumed adds none twice. */
const PROGRESS = '_tscrapy_progress';
/** Another crawl adds all its items in one transaction, which may take minutes. */
const WRITER_WAIT_SECONDS = 300;
const WARN_AFTER_SECONDS = 5;

interface SqliteOptions {
  readonly table?: string;
  readonly overwrite?: boolean;
  readonly runId?: string;
  readonly logger?: { warn(message: string): void };
}

/** Throws if the file is there and is no database. */
export function checkDatabase(file: string): void {
  const db = new Database(file);
  try {
    db.exec('SELECT count(*) FROM sqlite_schema');
  } catch (error) {
    // A file that SQLite has locked for another writer is a database.
    if (!isLockConflict(error)) throw error;
  } finally {
    db.close();
  }
}

/** Adds the items to a table in one transaction. With `overwrite` that table is replaced, and any other is kept. */
export async function writeSqlite(
  file: string,
  items: AsyncIterable<Item>,
  { table = 'items', overwrite = false, runId = '', logger }: SqliteOptions,
): Promise<void> {
  const db = new Database(file);
  try {
    await beginWriting(db, () => logger?.warn(`Waiting for another writer of ${file}.`));
    // The commit waits for readers.
    db.exec('PRAGMA busy_timeout = 30000');
    db.exec(`CREATE TABLE IF NOT EXISTS ${PROGRESS} (run TEXT PRIMARY KEY, items INTEGER)`);
    const [done] = db.all<{ items: number }>(`SELECT items FROM ${PROGRESS} WHERE run = ?`, runId);
    if (overwrite && !done) db.exec(`DROP TABLE IF EXISTS ${quoted(table)}`);
    const itemTable = new ItemTable(db, table);
    let count = 0;
    for await (const item of items) {
      count += 1;
      if (count > (done?.items ?? 0)) itemTable.insert(item);
    }
    db.run(`INSERT OR REPLACE INTO ${PROGRESS} VALUES (?, ?)`, runId, count);
    db.exec('COMMIT');
    if (itemTable.overflowCount > 0) {
      const values = pluralize(itemTable.overflowCount, 'value');
      logger?.warn(`The table ${table} has as many columns as SQLite allows. ${values} went to the table ${OVERFLOW}.`);
    }
  } finally {
    if (db.inTransaction) db.exec('ROLLBACK');
    db.close();
  }
}

/** SQLite's own wait would block the process, and with it any other crawl in the process that has the lock. */
async function beginWriting(db: Database, warnOfWait: () => void): Promise<void> {
  const start = performance.now();
  let hasWarned = false;
  while (!tryBeginWriting(db)) {
    const seconds = (performance.now() - start) / 1000;
    if (seconds > WRITER_WAIT_SECONDS) {
      throw new TscrapyError(`another writer has kept it locked for ${WRITER_WAIT_SECONDS} s`);
    }
    if (seconds > WARN_AFTER_SECONDS && !hasWarned) {
      hasWarned = true;
      warnOfWait();
    }
    await sleep(20);
  }
}

function tryBeginWriting(db: Database): boolean {
  try {
    db.exec('BEGIN IMMEDIATE');
    return true;
  } catch (error) {
    if (isLockConflict(error)) return false;
    throw error;
  }
}
