import type { Item } from '../../core/components.js';
import { Database, type SqlValue } from '../../sqlite/database.js';
import { toCellJson } from '../format.js';

/** How many items each run has added, so that one that is resumed adds none twice. */
const PROGRESS = '_tscrapy_progress';
const KEY = '_id';

const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;
/** SQLite tells the names of columns apart only by more than the case of ASCII letters. */
const folded = (name: string): string => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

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
  { table = 'items', overwrite = false, runId = '' },
): Promise<void> {
  const db = new Database(file);
  try {
    db.exec(
      `PRAGMA busy_timeout = 30000; BEGIN IMMEDIATE; CREATE TABLE IF NOT EXISTS ${PROGRESS} (run TEXT PRIMARY KEY, items INTEGER)`,
    );
    const [done] = db.all<{ items: number }>(`SELECT items FROM ${PROGRESS} WHERE run = ?`, runId);
    if (overwrite && !done) db.exec(`DROP TABLE IF EXISTS ${quoted(table)}`);
    db.exec(`CREATE TABLE IF NOT EXISTS ${quoted(table)} (${KEY} INTEGER PRIMARY KEY)`);
    const columns = new Map(
      db.all<{ name: string }>('SELECT name FROM pragma_table_info(?)', table).map(({ name }) => [folded(name), name]),
    );
    let count = 0;
    for await (const item of items) if (++count > (done?.items ?? 0)) insert(db, table, columns, item);
    db.run(`INSERT OR REPLACE INTO ${PROGRESS} VALUES (?, ?)`, runId, count);
    db.exec('COMMIT');
  } finally {
    if (db.inTransaction) db.exec('ROLLBACK');
    db.close();
  }
}

function insert(db: Database, table: string, columns: Map<string, string>, item: Item): void {
  const taken = new Set([KEY]);
  const names = Object.keys(item).map((field) => {
    let name = field.toWellFormed().replaceAll('\0', '\ufffd');
    while (taken.has(folded(name)) || (columns.get(folded(name)) ?? name) !== name) name += '_';
    taken.add(folded(name));
    if (!columns.has(folded(name))) db.exec(`ALTER TABLE ${quoted(table)} ADD COLUMN ${quoted(name)}`);
    columns.set(folded(name), name);
    return quoted(name);
  });
  const values = names.length === 0 ? 'DEFAULT VALUES' : `(${names.join()}) VALUES (${names.map(() => '?').join()})`;
  db.run(`INSERT INTO ${quoted(table)} ${values}`, ...Object.values(item).map(toSql));
}

function toSql(value: unknown): SqlValue {
  if (value === undefined || value === null) return null;
  if (typeof value === 'string') return value.toWellFormed();
  // libsql would store every JavaScript number as REAL.
  if (typeof value === 'boolean' || Number.isSafeInteger(value)) return BigInt(value as number);
  if (typeof value === 'number' || Buffer.isBuffer(value)) return value;
  if (typeof value === 'bigint') return BigInt.asIntN(64, value) === value ? value : String(value);
  return toCellJson(value);
}
