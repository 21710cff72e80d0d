import { join } from 'node:path';
import Libsql from 'libsql';
import { expect, test, vi } from 'vitest';
import { writeSqlite } from '../../src/feeds/formats/sqlite.js';
import { folder, range } from '../support/crawling.js';
import { query } from '../support/feeds.js';

const fields = (count) => Object.fromEntries(range(count).map((n) => [`f${n}`, n]));

/** A database whose table has room for one more column. Adding 2,000 columns one by one would take seconds. */
function nearlyFull() {
  const path = join(folder(), 'a.sqlite');
  const db = new Libsql(path);
  db.exec(`CREATE TABLE items (_id INTEGER PRIMARY KEY, ${Object.keys(fields(1998)).join()})`);
  db.close();
  return path;
}

/** The items, put together from their rows and the overflow. */
function itemsIn(path) {
  const overflow = query(path, "SELECT item_id, field, value FROM _tscrapy_overflow WHERE item_table = 'items'");
  return query(path, 'SELECT * FROM items').map(({ _id, ...row }) => {
    const inColumns = Object.entries(row).filter(([, value]) => value !== null);
    const others = overflow.filter(({ item_id }) => item_id === _id).map(({ field, value }) => [field, value]);
    return Object.fromEntries([...inColumns, ...others]);
  });
}

test('fields that get no column keep their values, over runs and resumes', async () => {
  const path = nearlyFull();
  const logger = { warn: vi.fn() };
  const items = [
    { f0: 1, last: 'a', more: 1.5 },
    { F0: 'other case', more: 'b' },
    { last: 'c', new: 2 },
  ];
  await writeSqlite(path, items.slice(0, 1), { runId: 'one', logger });
  await writeSqlite(path, items.slice(0, 2), { runId: 'one' });
  await writeSqlite(path, items.slice(2), { runId: 'two' });
  expect(itemsIn(path)).toEqual(items);
  expect(query(path, 'SELECT * FROM _tscrapy_overflow')).toHaveLength(4);
  expect(logger.warn.mock.calls).toEqual([[expect.stringContaining('1 value went to the table _tscrapy_overflow')]]);
});

test('one item may have more fields than a statement has variables', async () => {
  const path = nearlyFull();
  await writeSqlite(path, [fields(33_000)], {});
  expect(itemsIn(path)).toEqual([fields(33_000)]);
});

test('the rows of a replaced table inherit no overflow', async () => {
  const path = nearlyFull();
  await writeSqlite(path, [{ last: 1, more: 2 }], { runId: 'one' });
  await writeSqlite(path, [{ a: 1 }], { runId: 'two', table: 'other', overwrite: true });
  expect(itemsIn(path)).toEqual([{ last: 1, more: 2 }]);
  await writeSqlite(path, [{ a: 1 }], { runId: 'three', overwrite: true });
  expect(itemsIn(path)).toEqual([{ a: 1 }]);
});

test('items with ever new sets of fields keep their types, and do not each get a statement', async () => {
  const path = join(folder(), 'a.sqlite');
  const prepare = vi.spyOn(Libsql.prototype, 'prepare');
  const flags = (n) => Object.fromEntries(range(10).flatMap((bit) => (n & (1 << bit) ? [[`bit${bit}`, true]] : [])));
  const items = range(1024).map((n) => ({ n, third: n / 3, text: `'${n}`, bytes: Buffer.from('hi'), ...flags(n) }));
  await writeSqlite(path, items, {});
  expect(prepare.mock.calls.length).toBeLessThan(120);
  const rows = query(path, 'SELECT n, third, text, typeof(bytes) AS bytes, bit9 FROM items');
  expect(rows).toEqual(
    items.map(({ n, third, text }) => ({ n, third, text, bytes: 'blob', bit9: n < 512 ? null : 1 })),
  );
});
