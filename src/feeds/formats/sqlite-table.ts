import type { Database, SqlValue } from '../../base/storage/database.js';
import type { Item } from '../../items/item.js';
import { toCellJson } from '../format.js';

/**
 * The table for the values of fields that get no column, because the item table already has as many as SQLite allows.
 */
export const OVERFLOW_TABLE = '_tscrapy_overflow';
const ID_COLUMN = '_id';
/** SQLITE_MAX_COLUMN in the usual builds of SQLite. Staying within it lets other programs open the file. */
const MAX_COLUMNS = 2000;
/** Only the garbage collector frees a prepared statement, so only this many different column lists get one. */
const MAX_PREPARED_STATEMENTS = 100;

/** Quotes the name of a table or a column for use in SQL. */
export const quoteIdentifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;
/** Returns the form in which SQLite compares column names: it ignores the case of ASCII letters, and of no others. */
const foldCase = (name: string): string => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
/** Replaces the characters that a column name cannot contain: lone surrogates and NUL. */
const toStorableName = (field: string): string => field.toWellFormed().replaceAll('\0', '\ufffd');

/**
 * The SQLite table that a feed inserts its items into. It gains a column for each new field, for as long as SQLite
 * allows. The values of further fields go to the overflow table, one in each row. The caller must have a transaction
 * open.
 */
export class ItemTable {
  /** The number of values that this instance has written to the overflow table. */
  overflowCount = 0;
  /** Maps the case-folded name of each column to its real name. */
  private readonly columns: Map<string, string>;
  private readonly preparedColumnLists = new Set<string>();

  /** Creates the table if it does not exist. */
  constructor(
    private readonly db: Database,
    private readonly name: string,
  ) {
    db.exec(`CREATE TABLE IF NOT EXISTS ${quoteIdentifier(name)} (${ID_COLUMN} INTEGER PRIMARY KEY)`);
    db.exec('CREATE TEMP TABLE _tscrapy_staged (position INTEGER PRIMARY KEY, value)');
    const columns = db.all<{ name: string }>('SELECT name FROM pragma_table_xinfo(?)', name);
    this.columns = new Map(columns.map((column) => [foldCase(column.name), column.name]));
    this.removeOrphanedOverflow();
  }

  insert(item: Item): void {
    const row = new Map<string, SqlValue>();
    const overflow: [field: string, value: SqlValue][] = [];
    const usedColumns = new Set([ID_COLUMN]);
    for (const [field, value] of Object.entries(item)) {
      const column = this.columnFor(field, usedColumns);
      if (column === undefined) overflow.push([toStorableName(field), toSqlValue(value)]);
      else row.set(column, toSqlValue(value));
    }
    this.insertRow(row);
    if (overflow.length > 0) this.insertOverflow(overflow);
  }

  /**
   * Returns the field's column, and adds it to the table if necessary. Returns `undefined` if the table is full.
   * `usedColumns` has the case-folded names of the columns that the item's other fields use, and gains this one.
   */
  private columnFor(field: string, usedColumns: Set<string>): string | undefined {
    const { columns } = this;
    let column = toStorableName(field);
    while (this.isNameTaken(column, usedColumns)) column += '_';
    if (!columns.has(foldCase(column))) {
      if (columns.size >= MAX_COLUMNS) return undefined;
      this.db.exec(`ALTER TABLE ${quoteIdentifier(this.name)} ADD COLUMN ${quoteIdentifier(column)}`);
      columns.set(foldCase(column), column);
    }
    usedColumns.add(foldCase(column));
    return column;
  }

  /** Whether another field of the item uses this name, or the table has a column that differs from it only in case. */
  private isNameTaken(column: string, usedColumns: ReadonlySet<string>): boolean {
    const foldedName = foldCase(column);
    const existingColumn = this.columns.get(foldedName);
    return usedColumns.has(foldedName) || (existingColumn !== undefined && existingColumn !== column);
  }

  private insertRow(row: ReadonlyMap<string, SqlValue>): void {
    const { db, preparedColumnLists } = this;
    const insert = `INSERT INTO ${quoteIdentifier(this.name)}`;
    if (row.size === 0) {
      db.run(`${insert} DEFAULT VALUES`);
      return;
    }
    const columnList = Array.from(row.keys(), quoteIdentifier).join();
    const values = [...row.values()];
    if (preparedColumnLists.size < MAX_PREPARED_STATEMENTS) preparedColumnLists.add(columnList);
    if (preparedColumnLists.has(columnList)) {
      db.run(`${insert} (${columnList}) VALUES (${values.map(() => '?').join()})`, ...values);
      return;
    }
    // `exec` frees its statement at once but cannot bind values, so the values pass through a temporary table.
    for (const [position, value] of values.entries()) {
      db.run('INSERT OR REPLACE INTO _tscrapy_staged VALUES (?, ?)', BigInt(position), value);
    }
    const stagedValues = values.map(
      (_, position) => `(SELECT value FROM _tscrapy_staged WHERE position = ${position})`,
    );
    db.exec(`${insert} (${columnList}) VALUES (${stagedValues.join()})`);
  }

  /** Stores the overflow values of the row that was inserted last. A null is skipped, because it means no value. */
  private insertOverflow(values: readonly [field: string, value: SqlValue][]): void {
    const { db } = this;
    // The id is read as text, because it may be too large for a JavaScript number.
    const { id } = db.get<{ id: string }>('SELECT CAST(last_insert_rowid() AS TEXT) AS id')!;
    for (const [field, value] of values) {
      if (value === null) continue;
      if (this.overflowCount === 0) this.createOverflowTable();
      db.run(`INSERT INTO ${OVERFLOW_TABLE} VALUES (?, ?, ?, ?)`, this.name, BigInt(id), field, value);
      this.overflowCount += 1;
    }
  }

  private createOverflowTable(): void {
    this.db.exec(`
      CREATE TABLE IF NOT EXISTS ${OVERFLOW_TABLE} (item_table TEXT COLLATE NOCASE, item_id INTEGER, field TEXT, value);
      CREATE INDEX IF NOT EXISTS ${OVERFLOW_TABLE}_by_item ON ${OVERFLOW_TABLE} (item_table, item_id)`);
  }

  /**
   * Deletes the overflow values whose ids are past the table's last row. SQLite reuses those ids after the last rows
   * were deleted or the table was replaced, and a new row must not inherit the old values.
   */
  private removeOrphanedOverflow(): void {
    const { db, name } = this;
    if (!db.get('SELECT 1 FROM sqlite_schema WHERE name = ?', OVERFLOW_TABLE)) return;
    if (!db.get(`SELECT 1 FROM ${OVERFLOW_TABLE} WHERE item_table = ?`, name)) return;
    const idColumn = this.columns.has(ID_COLUMN) ? ID_COLUMN : '_rowid_';
    const lastIdQuery = `SELECT coalesce(max(${idColumn}), 0) FROM ${quoteIdentifier(name)}`;
    db.run(`DELETE FROM ${OVERFLOW_TABLE} WHERE item_table = ? AND item_id > (${lastIdQuery})`, name);
  }
}

/** Converts a field's value to one that SQLite can store. Lists and objects become JSON. */
function toSqlValue(value: unknown): SqlValue {
  if (value === undefined || value === null) return null;
  if (typeof value === 'string') return value.toWellFormed();
  // Integers are passed as bigints, because libsql would store every JavaScript number as REAL.
  if (typeof value === 'boolean' || Number.isSafeInteger(value)) return BigInt(value as number);
  if (typeof value === 'number' || Buffer.isBuffer(value)) return value;
  if (typeof value === 'bigint') return BigInt.asIntN(64, value) === value ? value : String(value);
  return toCellJson(value);
}
