import type { BasicType } from 'hyparquet-writer';
import { importPeer } from '../../base/peer.js';
import type { Item } from '../../items/item.js';
import { toJson } from '../format.js';
import type { FileWriter } from './format-factory.js';

const ROWS_PER_GROUP = 10_000;

interface ParquetColumn {
  readonly name: string;
  readonly type: BasicType;
}

/** What the values of one field look like across all items. */
interface FieldValues {
  readonly types: Set<BasicType>;
  hasBigInt: boolean;
}

const isAbsent = (value: unknown): value is null | undefined => value === null || value === undefined;

/** Returns the Parquet type that stores one value without loss. */
function parquetTypeOf(value: unknown): BasicType {
  if (typeof value === 'boolean') return 'BOOLEAN';
  if (typeof value === 'number') return Number.isSafeInteger(value) ? 'INT64' : 'DOUBLE';
  if (typeof value === 'bigint') return BigInt.asIntN(64, value) === value ? 'INT64' : 'STRING';
  if (typeof value === 'string' || value instanceof URL) return 'STRING';
  if (value instanceof Date && !Number.isNaN(value.getTime())) return 'TIMESTAMP';
  return Buffer.isBuffer(value) ? 'BYTE_ARRAY' : 'JSON';
}

/** Returns a column for each field that any item has. */
async function inferColumns(items: AsyncIterable<Item>): Promise<ParquetColumn[]> {
  const fields = new Map<string, FieldValues>();
  for await (const item of items) {
    for (const [name, value] of Object.entries(item)) {
      const field = fields.get(name) ?? { types: new Set(), hasBigInt: false };
      if (!isAbsent(value)) field.types.add(parquetTypeOf(value));
      if (typeof value === 'bigint') field.hasBigInt = true;
      fields.set(name, field);
    }
  }
  return Array.from(fields, ([name, field]) => ({ name, type: commonType(field) }));
}

/**
 * Returns the type that stores all of a field's values. Integers mixed with fractions are doubles. Other mixes are
 * JSON.
 */
function commonType({ types, hasBigInt }: FieldValues): BasicType {
  const hasOnlyNumbers = types.size === 2 && types.has('INT64') && types.has('DOUBLE');
  // A double cannot store a bigint exactly.
  if (hasOnlyNumbers && !hasBigInt) return 'DOUBLE';
  if (types.size > 1) return 'JSON';
  const [onlyType] = types;
  return onlyType ?? 'STRING';
}

/** Converts a value to the form that hyparquet-writer expects in a column of `type`. */
function toParquetValue(value: unknown, type: BasicType): unknown {
  if (isAbsent(value)) return null;
  if (type === 'INT64') return BigInt(value as number);
  if (type === 'STRING') return (value as string | bigint | URL).toString();
  return type === 'JSON' ? JSON.parse(toJson(value)) : value;
}

/** Turns rows into one list of values for each column. */
function toColumnData(
  columns: readonly ParquetColumn[],
  rows: readonly Item[],
): (ParquetColumn & { data: unknown[] })[] {
  return columns.map(({ name, type }) => {
    const data = rows.map((row) => toParquetValue(Object.hasOwn(row, name) ? row[name] : null, type));
    return { name, type, data };
  });
}

/**
 * Loads the optional package hyparquet-writer, and returns a function that writes a Parquet file. That function reads
 * the items twice: once to infer the column types, and once to write the rows.
 */
export async function createParquetWriter(): Promise<FileWriter> {
  const { fileWriter, ParquetWriter, schemaFromColumnData } = await importPeer(
    'hyparquet-writer',
    'A Parquet feed',
    () => import('hyparquet-writer'),
  );
  return async (path, readItems) => {
    const columns = await inferColumns(readItems());
    // Readers refuse a file that has no column.
    if (columns.length === 0) columns.push({ name: 'item', type: 'STRING' });
    const schema = schemaFromColumnData({ columnData: toColumnData(columns, []) });
    const writer = new ParquetWriter({ writer: fileWriter(path), schema });
    const writeRowGroup = (rows: readonly Item[]): unknown =>
      writer.write({ columnData: toColumnData(columns, rows), rowGroupSize: ROWS_PER_GROUP });

    let rows: Item[] = [];
    for await (const item of readItems()) {
      rows.push(item);
      if (rows.length === ROWS_PER_GROUP) {
        await writeRowGroup(rows);
        rows = [];
      }
    }
    if (rows.length > 0) await writeRowGroup(rows);
    await writer.finish();
  };
}
