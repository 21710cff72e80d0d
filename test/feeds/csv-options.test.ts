import { join } from 'node:path';
import { Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { tscrapy } from '../support/command.js';
import { folder, read, run } from '../support/crawling.js';
import { unzipped } from '../support/feeds.js';

const EXCEL = { bom: true, delimiter: ';' };
const ITEMS = [{ name: 'Zoë; 1,5' }, { name: 'Al', n: 1 }];
const ROWS = '"Zoë; 1,5";\r\nAl;1\r\n';
const write = (path, options, settings = {}) =>
  run({ startRequests: () => ITEMS }, { FEEDS: { [path]: options }, ...settings });

describe('bom and delimiter', () => {
  test.each([
    ['a.csv', read],
    ['a.csv.gz', unzipped],
  ])('hold when %s is made, widened and added to', async (name, contentOf) => {
    const path = join(folder(), name);
    await write(path, EXCEL);
    expect((await write(path, EXCEL)).warnings).toEqual([]);
    expect(contentOf(path)).toBe(`\ufeffname;n\r\n${ROWS}${ROWS}`);
  });

  test('hold for each batch', async () => {
    const root = folder();
    await write(`${root}/%(batch_id)d.csv`, { ...EXCEL, batchItemCount: 1 });
    expect(read(root, '1.csv')).toBe('\ufeffname\r\n"Zoë; 1,5"\r\n');
    expect(read(root, '2.csv')).toBe('\ufeffname;n\r\nAl;1\r\n');
  });

  test('hold on stdout', async () => {
    const root = folder({
      's.mjs': `import { Spider } from 'tscrapy';
        export default class extends Spider { name = 's'; startRequests() { return ${JSON.stringify(ITEMS)}; } }`,
    });
    const feeds = JSON.stringify({ '-': { format: 'csv', fields: ['name', 'n'], ...EXCEL } });
    const { stdout } = await tscrapy(root, 'crawl', 's.mjs', '-s', `FEEDS=${feeds}`);
    expect(stdout).toBe(`\ufeffname;n\r\n${ROWS}`);
  });

  test('hold over the runs of a job, and a delimiter that was changed is warned of', async () => {
    const root = folder();
    function parse({ url }) {
      this.crawler.engine.close();
      const n = Number(url.at(-1));
      return [{ n, ...(n > 0 && { late: 'x' }) }, new Request(`data:,${n + 1}`)];
    }
    const step = (options) =>
      run({ startUrls: ['data:,0'], parse }, { JOBDIR: `${root}/job`, FEEDS: { [`${root}/a.csv`]: options } });
    for (let count = 0; count < 3; count++) await step(EXCEL);
    const { warnings } = await step({ delimiter: '|' });
    expect(read(root, 'a.csv')).toBe('\ufeffn;late\r\n0;\r\n1;x\r\n2;x\r\n3;x\r\n');
    expect(warnings).toContainEqual(expect.stringContaining('with the delimiter ";", and keeps it'));
  });

  test.each(['', ';;', '"', '\n', 'a', '\\t', 9])('the delimiter %j is refused', async (delimiter) => {
    await expect(async () => write(join(folder(), 'a.csv'), { delimiter })).rejects.toThrow('must be one character');
  });

  test('are warned of in another format', async () => {
    const { warnings } = await write(join(folder(), 'a.json'), { bom: true });
    expect(warnings).toEqual([expect.stringContaining('its option bom has no effect')]);
  });
});

test.each([
  ['utf-8', 'a.csv', {}, 'n', undefined],
  ['UTF_8_sig', 'a.csv', {}, '\ufeff', undefined],
  ['utf-8-sig', 'a.csv', { bom: false }, 'n', undefined],
  ['utf-8-sig', 'a.json', {}, '[', 'applies to CSV only'],
  ['cp1252', 'a.csv', {}, 'n', 'but not "cp1252"'],
])('FEED_EXPORT_ENCODING=%s with %s and %j', async (FEED_EXPORT_ENCODING, name, options, first, warning) => {
  const path = join(folder(), name);
  const { warnings } = await write(path, options, { FEED_EXPORT_ENCODING });
  expect(read(path)[0]).toBe(first);
  expect(warnings).toEqual(warning ? [expect.stringContaining(warning)] : []);
});
