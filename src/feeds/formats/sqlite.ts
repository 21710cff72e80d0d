import type { Item } from '../../core/components.js';
import { counted } from '../../core/wording.js';
import { Database } from '../../sqlite/database.js';
import { ItemTable, OVERFLOW, quoted } from './sqlite-table.js';

/** How many items each run has added, so that one that is resumed adds none twice. */
const PROGRESS = '_tscrapy_progress';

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
    db.exec(
      `PRAGMA busy_timeout = 30000; BEGIN IMMEDIATE; CREATE TABLE IF NOT EXISTS ${PROGRESS} (run TEXT PRIMARY KEY, items INTEGER)`,
    );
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
      const values = counted(itemTable.overflowCount, 'value');
      logger?.warn(`The table ${table} has as many columns as SQLite allows. ${values} went to the table ${OVERFLOW}.`);
    }
  } finally {
    if (db.inTransaction) db.exec('ROLLBACK');
    db.close();
  }
}
