import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { expect, test } from 'vitest';
import { readSitesFile } from '../../../src/server/schedule/sites-file.js';
import { hasChromium } from '../../support/chromium.js';
import { folder, jsonLines, read } from '../../support/crawling.js';
import { eventually, serve, serviceContext } from '../../support/service.js';
import { setting } from '../../support/shop.js';
import { links, reply, site } from '../../support/site.js';
import { changingSite, page, pathsOf, sitemap } from '../../support/sites.js';

const FLAGS = ['--sites', 'sites.json', '--in-process'];
const projectOf = (...rows) => folder({ 'sites.json': JSON.stringify(rows) });

async function itemsOf(service, id) {
  expect(await service.finished(id)).toMatchObject({ outcome: 'success', error: null });
  return service.get(`/api/jobs/${id}/items`);
}

test("each of Search.gov's columns shapes the crawl, and each row writes to its own target alone", async () => {
  const pages = await site({
    '/in/': page('Start', links('/in/a?x=1', '/in/old/1', '/out')),
    '/in/a': page('A', links('/in/b')),
    '/map.xml': () => sitemap([`${pages.url}/in/listed`]),
    '/in/b': page('B'),
    '/in/listed': page('Listed'),
    '/in/old/1': page('Old'),
    '/out': page('Out'),
  });
  function bulk({ body }, response) {
    const items = jsonLines(body).flatMap(({ index }) => (index ? { index: { status: 201 } } : []));
    reply(200, JSON.stringify({ items }))(null, response);
  }
  const targets = await site({ '/urls': 'ok', '*': bulk });
  const row = (output_target, more) => ({
    ...{ name: output_target, output_target, starting_urls: `${pages.url}/in/`, schedule: '0 0 29 2 *' },
    ...{ allowed_domains: '127.0.0.1/in', allow_query_string: false, handle_javascript: false, depth_limit: 8 },
    ...{ deny_paths: ['/old/\\d+'], sitemap_urls: null, check_sitemap_hours: null, ...more },
  });
  const root = projectOf(
    row('csv', { allow_query_string: true, depth_limit: 1 }),
    row('endpoint', { sitemap_urls: [`${pages.url}/map.xml`] }),
    row('opensearch', { deny_paths: null, allowed_domains: '127.0.0.1' }),
    row('elasticsearch', { depth_limit: 1, settings: { ELASTICSEARCH_INDEX: 'other' } }),
  );
  const addresses = setting({ ENDPOINT_URL: `${targets.url}/urls`, ELASTICSEARCH_URL: targets.url });
  const service = await serve(root, [...FLAGS, ...addresses]);
  for (const name of ['csv', 'endpoint', 'opensearch', 'elasticsearch'])
    await itemsOf(service, await service.submit({ site: name }));

  const sentTo = (place) => targets.requests.flatMap(({ path, body }) => (path === place ? jsonLines(body) : []));
  const indexed = (index) => pathsOf(sentTo(`/${index}/_bulk`).filter(({ url }) => url));
  const files = readdirSync(join(root, 'output'), { recursive: true }).filter((name) => name.endsWith('.csv'));
  expect(files.map((file) => pathsOf(parse(read(root, join('output', file)), { columns: true })))).toEqual([
    ['/in/', '/in/a?x=1'],
  ]);
  const posted = sentTo('/urls').flatMap(({ urls }) => urls.map((url) => ({ url })));
  expect(pathsOf(posted)).toEqual(['/in/', '/in/a', '/in/b', '/in/listed']);
  expect(indexed('tscrapy')).toEqual(['/in/', '/in/a', '/in/b', '/in/old/1', '/out']);
  expect(indexed('other')).toEqual(['/in/', '/in/a']);
});

test('maxItemDrop compares a row with its own earlier runs, and not with those of other rows', async () => {
  const content = { '/': page('Large', links('/a', '/b', '/c')), '/a': page('A'), '/b': page('B'), '/c': page('C') };
  const large = await changingSite(content);
  const small = await site({ '/': page('Small') });
  const root = projectOf({ name: 'large', starting_urls: large.url }, { name: 'small', starting_urls: small.url });
  const monitors = setting({ MONITORS: { maxItemDrop: 0.5 }, STATS_HISTORY: 'history.jsonl' });
  const service = await serve(root, [...FLAGS, ...monitors]);
  const run = async (name) => service.finished(await service.submit({ site: name }));
  expect(await run('large')).toMatchObject({ outcome: 'success', items: 4 });
  expect(await run('small')).toMatchObject({ outcome: 'success', items: 1 });
  content['/'] = page('Large');
  expect(await run('large')).toMatchObject({ outcome: 'failed', error: expect.stringContaining('1 items against 4') });
});

test.skipIf(!hasChromium)('handle_javascript has the pages rendered', async () => {
  const pages = await site({
    '/': page('Start', `<script>document.body.innerHTML = '<a href="/' + 'made">link</a>'</script>`),
    '/made': page('Made'),
  });
  const row = (handle_javascript) => ({ name: `${handle_javascript}`, starting_urls: pages.url, handle_javascript });
  const service = await serve(projectOf(row(true), row(false)), FLAGS);
  expect(pathsOf(await itemsOf(service, await service.submit({ site: 'true' })))).toEqual(['/', '/made']);
  expect(pathsOf(await itemsOf(service, await service.submit({ site: 'false' })))).toEqual(['/']);
});

test('a check of the sitemaps that fell due while the service was down fetches only what is new or changed', async () => {
  const content = { '/a': page('A', links('/linked')), '/b': page('B'), '/c': page('C'), '/linked': page('Linked') };
  const pages = await changingSite(content);
  const root = projectOf({ name: 'a', starting_urls: pages.url, check_sitemap_hours: 100_000 });
  const [{ timetables }] = (await readSitesFile(join(root, 'sites.json'), undefined)).sites;

  async function check(...entries) {
    content['/sitemap.xml'] = sitemap(...entries.map(([path, lastmod]) => [pages.url + path, lastmod]));
    const { store } = await serviceContext(null, {}, join(root, '.tscrapy/server'));
    const key = `${timetables.sitemaps.text} | a`;
    await store.removeMarks([key]);
    await store.getMarks([key], 0);
    await store.close();
    const service = await serve(root, [...FLAGS, ...setting({ RECRAWL_AFTER: 0 })]);
    const [{ id }] = await eventually(async () => {
      const jobs = await service.get('/api/jobs');
      return jobs.length > 0 && jobs;
    });
    const items = await itemsOf(service, id);
    await service.call('DELETE', `/api/jobs/${id}`);
    await service.kill();
    return [pathsOf(items), pages.take()];
  }

  expect(await check(['/a', '2020-01-01'], ['/b', '2020-01-01'])).toEqual([
    ['/a', '/b'],
    ['200 /a', '200 /b'],
  ]);
  content['/b'] = page('B, revised');
  expect(await check(['/a', '2020-01-01'], ['/b', '2020-02-02'], ['/c'])).toEqual([
    ['/b', '/c'],
    ['200 /b', '200 /c'],
  ]);
  expect(await check(['/a', '2020-01-01'], ['/b', '2020-02-02'], ['/c'])).toEqual([[], []]);
});
