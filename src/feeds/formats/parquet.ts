import type { BasicType } from 'hyparquet-writer';
import { importPeer } from '../../base/peer.js';
import type { Item } from '../../items/item.js';
import { toJson } from '../format.js';
import type { FileWriter } from './format-factory.js';

const ROW_GROUP = 10_000;

const isAbsent = (value: unknown): value is null | undefined => value === null || value === undefined;

function typeOf(value: unknown): BasicType {
  if (typeof value === 'boolean') return 'BOOLEAN';
  if (typeof value === 'number') return Number.isSafeInteger(value) ? 'INT64' : 'DOUBLE';
  if (typeof value === 'bigint') return BigInt.asIntN(64, value) === value ? 'INT64' : 'STRING';
  if (typeof value === 'string' || value instanceof URL) return 'STRING';
  if (value instanceof Date && !Number.isNaN(value.getTime())) return 'TIMESTAMP';
  return Buffer.isBuffer(value) ? 'BYTE_ARRAY' : 'JSON';
}

/** The type that holds all the values of each field. Whole numbers beside others are doubles, and any other mix is JSON. */
async function columnTypes(items: AsyncIterable<Item>): Promise<[string, BasicType][]> {
  const found = new Map<string, Set<string>>();
  for await (const item of items) {
    for (const [field, value] of Object.entries(item)) {
      const types = found.get(field) ?? new Set();
      if (!isAbsent(value)) types.add(typeOf(value));
      // A double could not hold it exactly.
      if (typeof value === 'bigint') types.add('exact');
      found.set(field, types);
    }
  }
  return Array.from(found, ([field, types]) => {
    const exact = types.delete('exact');
    const numeric = !exact && types.size === 2 && types.has('INT64') && types.has('DOUBLE');
    return [
      field,
      numeric ? 'DOUBLE' : types.size > 1 ? 'JSON' : (([...types][0] as BasicType | undefined) ?? 'STRING'),
    ];
  });
}

function convert(value: unknown, type: BasicType): unknown {
  if (isAbsent(value)) return null;
  if (type === 'INT64') return BigInt(value as number);
  if (type === 'STRING') return (value as string | bigint | URL).toString();
  return type === 'JSON' ? JSON.parse(toJson(value)) : value;
}

export async function parquetWriter(): Promise<FileWriter> {
  const { fileWriter, ParquetWriter, schemaFromColumnData } = await importPeer(
    'hyparquet-writer',
    'A Parquet feed',
    () => import('hyparquet-writer'),
  );
  return async (file, items) => {
    const types = await columnTypes(items());
    // Readers refuse a file with no column.
    if (types.length === 0) types.push(['item', 'STRING']);
    const columnsOf = (rows: readonly Item[]): { name: string; type: BasicType; data: unknown[] }[] =>
      types.map(([name, type]) => ({
        name,
        type,
        data: rows.map((row) => convert(Object.hasOwn(row, name) ? row[name] : null, type)),
      }));
    const writer = new ParquetWriter({
      writer: fileWriter(file),
      schema: schemaFromColumnData({ columnData: columnsOf([]) }),
    });
    const rows: Item[] = [];
    const flush = (): unknown => writer.write({ columnData: columnsOf(rows.splice(0)), rowGroupSize: ROW_GROUP });
    for await (const item of items()) if (rows.push(item) === ROW_GROUP) await flush();
    if (rows.length > 0) await flush();
    await writer.finish();
  };
}
