import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readSitesFile } from '../../../src/server/schedule/sites-file.js';
import { tscrapy } from '../../support/command.js';
import { folder } from '../../support/crawling.js';
import { eventually, heldShop, serve } from '../../support/service.js';
import { shopProject } from '../../support/shop.js';

const ROW = {
  ...{ name: 'Señas', allowed_domains: 'a.example/es/,b.example', allow_query_string: true, handle_javascript: false },
  ...{ starting_urls: 'https://a.example/es/, https://b.example', depth_limit: 3, deny_paths: ['/x{1,2}/', '/old/'] },
  ...{ sitemap_urls: ['https://a.example/map.xml'], check_sitemap_hours: 48, schedule: '30 09 * * MON' },
  output_target: 'opensearch',
};
const csv = (delimiter) =>
  [Object.keys(ROW), Object.values(ROW).map((value) => `"${value}"`)].map((cells) => cells.join(delimiter)).join('\n');
const read = (name, content) => readSitesFile(join(folder({ [name]: content }), name), undefined);

test.each([
  ['JSON', 'sites.json', JSON.stringify([ROW])],
  ['JSON with a byte order mark', 'sites.json', `\ufeff${JSON.stringify([ROW])}`],
  ['CSV', 'sites.csv', csv(',')],
  ['CSV with semicolons, CRLF and blank rows', 'sites.csv', `${csv(';').replace('\n', '\r\n;;\r\n')}\r\n\r\n`],
  ['CSV in UTF-16 with tabs', 'sites.txt', Buffer.from(`\ufeff${csv('\t')}`, 'utf16le')],
  ['CSV under a title', 'sites.csv', `Our sites, by agency\n\n${csv(',').replace('starting_urls', 'Starting URLs')}`],
])("a row of Search.gov's format in %s becomes a job of the site spider", async (_, name, content) => {
  const { sites, faults } = await read(name, content);
  expect(faults).toEqual([]);
  expect(sites).toMatchObject([
    { name: 'Señas', checkSitemapHours: 48, request: { spider: 'site', outputTarget: 'opensearch' } },
  ]);
  expect(sites[0].request.args).toEqual({
    ...{ urls: ['https://a.example/es/', 'https://b.example'], allowedDomains: ['a.example/es/', 'b.example'] },
    ...{ deny: ['/x{1,2}/', '/old/'], depth: 3, keepQuery: true, render: false },
    sitemaps: ['https://a.example/map.xml'],
  });
});

test.each([
  ['sites.csv', Buffer.from(csv(','), 'latin1'), /Line 2 of sites.csv is not UTF-8/],
  ['sites.csv', 'name,starting_urls\n\na,https://a.example,https://b.example', /row 3: Its cell 3 has no column/],
  ['sites.csv', 'a,b\n1,2', /header row that has the column "name"/],
  ['sites.json', '[\n{"name": "a",}\n]', /not valid JSON on line 2/],
  ['sites.csv', 'name,spider\na,site', /row 2 \(a\): It needs starting_urls/],
  ['sites.csv', 'name,starting_urls,allowed_domains\na,https://a.example,a.example/*', /which is not a site/],
  ['sites.json', '[\n{"name": "a"},\n{"name": NaN},\n{}\n]', /not valid JSON on line 3: Unexpected token 'N'/],
  ['sites.json', JSON.stringify([{ ...ROW, name: 'a\0' }]), /no control characters/],
  ['sites.json', '{}', /must hold a list/],
  ['sites.json', '', /is empty/],
])('%s that cannot be read names the cause (%#)', async (name, content, message) => {
  expect((await read(name, content)).faults).toEqual([expect.stringMatching(message)]);
});

test('a comma parts the patterns in a cell, unless it is in brackets or escaped', async () => {
  const deny = ['/a{1,2}', '[,(]x', '((b),c)', '\\,\\(', 'd'];
  const { sites } = await read(
    'sites.csv',
    `name,starting_urls,deny_paths\na,https://a.example,"${deny.join(', ')}\ne"`,
  );
  expect(sites[0].request.args.deny).toEqual([...deny, 'e']);
});

test('`sites` reports every fault with its row, and lists a good file with the next runs', async () => {
  const root = shopProject();
  const sites = (rows, ...flags) => {
    writeFileSync(join(root, 's.json'), JSON.stringify(rows));
    return tscrapy(root, 'sites', 's.json', ...flags);
  };
  const bad = await sites([
    { ...ROW, schedule: '61 9 * * MON', depth_limit: -1, deny_paths: ['('], output_target: 'ftp' },
    { ...ROW, schedule: '0 0 30 2 *', allowed_domains: 'https://a.example', starting_urls: 'a.example' },
    { name: 'c', spider: 'shoq', shedule: '* * * * *', timezone: 'Mars/Base' },
    { name: 'd', spider: 'shop', args: { poison: 'x' }, settings: { DOWNLOAD_DELAY: 'x' }, schedule: '* * * * * *' },
    {},
  ]);
  expect([bad.code, bad.stdout]).toEqual([1, '']);
  expect(bad.stderr.trim().split('\n')).toEqual(
    [
      ...[
        /row 1 \(Señas\): depth_limit/,
        /row 1.*not a regular expression/,
        /row 1.*output_target/,
        /row 1.*minute: 61/,
      ],
      ...[/row 2.*with no scheme/, /row 2.*http or https URL/, /row 2.*never comes/, /row 2.*Row 1 has the same name/],
      ...[/row 3.*Did you mean schedule/, /row 3.*Mars\/Base/, /row 3.*Did you mean shop/],
      ...[
        /row 4.*five fields/,
        /row 4.*DOWNLOAD_DELAY/,
        /row 4.*poison/,
        /row 5: name is missing/,
        /row 5.*or a spider/,
      ],
    ].map((pattern) => expect.stringMatching(pattern)),
  );

  const good = await sites(
    [ROW, { name: 'b', spider: 'shop', schedule: '0 9 * * 0', timezone: 'Asia/Tokyo' }, { name: 'c', spider: 'shop' }],
    '--json',
  );
  expect(good.stderr).toMatch(/^warning: s.json, row 2 \(b\): .*0 is Sunday.*counts from Monday.*\n$/);
  expect(JSON.parse(good.stdout).map(({ nextRun }) => nextRun && new Date(nextRun).toUTCString())).toEqual([
    expect.stringMatching(/^Mon.* 09:30:00/),
    expect.stringMatching(/^Sun.* 00:00:00/),
    null,
  ]);
});

test('a changed file is reloaded, and a broken one leaves the old schedule in force', async () => {
  const root = shopProject();
  const shop = await heldShop(4, 1);
  const write = (text) => writeFileSync(join(root, 'sites.csv'), text);
  const rows = `name,spider,args.startUrls,output_target\nShop,shop,${shop.url}/0,csv\n`;
  write(rows);
  const service = await serve(root, ['--sites', 'sites.csv', '--in-process']);
  const names = async () => (await service.get('/api/sites')).map(({ name }) => name).join();
  const id = await service.submit({ site: 'Shop' });
  expect(await service.call('POST', '/api/jobs', { site: 'Shop' })).toMatchObject({ status: 409 });
  shop.release();
  expect(await service.finished(id)).toMatchObject({ outcome: 'success', site: 'Shop', items: 4 });
  expect(await service.get(`/api/jobs/${id}/log`)).toMatch(/Wrote 4 items to .*output.shop-\w+.shop-.*\.csv/);

  write(`${rows}Other,shoq\n`);
  await eventually(async () => (await service.get('/api/status')).sitesFaults.length > 0);
  expect(await names()).toBe('Shop');
  write(`${rows}Other,shop,,endpoint\n`);
  await eventually(async () => (await names()) === 'Shop,Other');
  expect((await service.get('/api/status')).sitesFaults).toEqual([]);
  expect((await service.finished(await service.submit({ site: 'Other' }))).error).toMatch(
    /needs the setting ENDPOINT_URL/,
  );
});
