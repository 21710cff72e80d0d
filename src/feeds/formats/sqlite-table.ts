import type { Database, SqlValue } from '../../base/storage/database.js';
import type { Item } from '../../items/item.js';
import { toCellJson } from '../format.js';

/** Holds the values of fields for which a table has no column left, one in each row. */
export const OVERFLOW = '_tscrapy_overflow';
const KEY = '_id';
/** SQLITE_MAX_COLUMN as SQLite is usually built, so that other programs can open the file too. */
const MOST_COLUMNS = 2000;
/** A prepared statement is freed only by the garbage collector, so only this many sets of fields get one. */
const MOST_STATEMENTS = 100;

export const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;
/** SQLite tells the names of columns apart only by more than the case of ASCII letters. */
const folded = (name: string): string => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
const storable = (field: string): string => field.toWellFormed().replaceAll('\0', '\ufffd');

/** A table of items, which gains a column for each new field while SQLite allows one. It works inside a transaction. */
export class ItemTable {
  /** How many values have gone to the overflow table. */
  overflowCount = 0;
  /** The names of the columns, by their folded form. */
  private readonly columns: Map<string, string>;
  private readonly preparedColumnLists = new Set<string>();

  /** Creates the table if there is none. */
  constructor(
    private readonly db: Database,
    private readonly name: string,
  ) {
    db.exec(`CREATE TABLE IF NOT EXISTS ${quoted(name)} (${KEY} INTEGER PRIMARY KEY)`);
    db.exec('CREATE TEMP TABLE _tscrapy_staged (position INTEGER PRIMARY KEY, value)');
    const columns = db.all<{ name: string }>('SELECT name FROM pragma_table_xinfo(?)', name);
    this.columns = new Map(columns.map((column) => [folded(column.name), column.name]));
    this.removeOrphans();
  }

  insert(item: Item): void {
    const row = new Map<string, SqlValue>();
    const overflow: [field: string, value: SqlValue][] = [];
    const taken = new Set([KEY]);
    for (const [field, value] of Object.entries(item)) {
      const column = this.columnFor(field, taken);
      if (column === undefined) overflow.push([storable(field), toSql(value)]);
      else row.set(column, toSql(value));
    }
    this.insertRow(row);
    if (overflow.length > 0) this.insertOverflow(overflow);
  }

  /** Returns the column of a field, if the table has one or can get one. `taken` has those of the item's other fields. */
  private columnFor(field: string, taken: Set<string>): string | undefined {
    const { columns } = this;
    let column = storable(field);
    while (taken.has(folded(column)) || (columns.get(folded(column)) ?? column) !== column) column += '_';
    if (!columns.has(folded(column))) {
      if (columns.size >= MOST_COLUMNS) return undefined;
      this.db.exec(`ALTER TABLE ${quoted(this.name)} ADD COLUMN ${quoted(column)}`);
      columns.set(folded(column), column);
    }
    taken.add(folded(column));
    return column;
  }

  private insertRow(row: ReadonlyMap<string, SqlValue>): void {
    const { db, preparedColumnLists } = this;
    const insert = `INSERT INTO ${quoted(this.name)}`;
    if (row.size === 0) {
      db.run(`${insert} DEFAULT VALUES`);
      return;
    }
    const columnList = Array.from(row.keys(), quoted).join();
    const values = [...row.values()];
    if (preparedColumnLists.size < MOST_STATEMENTS) preparedColumnLists.add(columnList);
    if (preparedColumnLists.has(columnList)) {
      db.run(`${insert} (${columnList}) VALUES (${values.map(() => '?').join()})`, ...values);
      return;
    }
    // `exec` frees its statement at once but takes no values, so they go through a temporary table.
    for (const [position, value] of values.entries()) {
      db.run('INSERT OR REPLACE INTO _tscrapy_staged VALUES (?, ?)', BigInt(position), value);
    }
    const staged = values.map((_, position) => `(SELECT value FROM _tscrapy_staged WHERE position = ${position})`);
    db.exec(`${insert} (${columnList}) VALUES (${staged.join()})`);
  }

  /** Stores values of the row that was inserted last. As in a column, a null is the same as no value. */
  private insertOverflow(values: readonly [field: string, value: SqlValue][]): void {
    const { db } = this;
    const { id } = db.get<{ id: string }>('SELECT CAST(last_insert_rowid() AS TEXT) AS id')!;
    for (const [field, value] of values) {
      if (value === null) continue;
      if (this.overflowCount === 0) this.createOverflow();
      db.run(`INSERT INTO ${OVERFLOW} VALUES (?, ?, ?, ?)`, this.name, BigInt(id), field, value);
      this.overflowCount += 1;
    }
  }

  private createOverflow(): void {
    this.db.exec(`
      CREATE TABLE IF NOT EXISTS ${OVERFLOW} (item_table TEXT COLLATE NOCASE, item_id INTEGER, field TEXT, value);
      CREATE INDEX IF NOT EXISTS ${OVERFLOW}_by_item ON ${OVERFLOW} (item_table, item_id)`);
  }

  /** SQLite reuses the ids of last rows that were deleted or replaced. A new row must not inherit their overflow. */
  private removeOrphans(): void {
    const { db, name } = this;
    if (!db.get('SELECT 1 FROM sqlite_schema WHERE name = ?', OVERFLOW)) return;
    if (!db.get(`SELECT 1 FROM ${OVERFLOW} WHERE item_table = ?`, name)) return;
    const lastId = `SELECT coalesce(max(${this.columns.has(KEY) ? KEY : '_rowid_'}), 0) FROM ${quoted(name)}`;
    db.run(`DELETE FROM ${OVERFLOW} WHERE item_table = ? AND item_id > (${lastId})`, name);
  }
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
