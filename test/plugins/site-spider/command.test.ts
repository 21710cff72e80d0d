import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launch, tscrapy } from '../../support/command.js';
import { folder, jsonLines, range, read, until } from '../../support/crawling.js';
import { hasRedis, redisServer } from '../../support/redis.js';
import { links, reply, site } from '../../support/site.js';
import { changingSite, overBothStores, page, pathsOf, search } from '../../support/sites.js';

const tree = (count) =>
  Object.fromEntries(
    range(count).map((n) => [
      n === 0 ? '/' : `/${n}`,
      page(
        `Page ${n}`,
        `walrus ${links(...[1, 2, 3].map((k) => 3 * n + k).flatMap((k) => (k < count ? `/${k}` : [])))}`,
      ),
    ]),
  );

test('a URL is crawled, indexed, searched and made due with no code', async () => {
  const cwd = folder();
  const server = await changingSite({ '/': links('/a'), '/a': page('Seals', 'a \x1b[31m walrus') });
  const crawl = (...flags) => tscrapy(cwd, 'crawl', server.url, '--index', 'site.db', ...flags);
  expect((await crawl()).code).toBe(0);
  const find = (...words) => tscrapy(cwd, 'search', 'site.db', ...words);
  expect(JSON.parse((await find('-walrus', '--json', '--site', '127.0.0.1')).stdout)).toMatchObject([
    { title: 'Seals' },
  ]);
  const { stdout } = await find('walrus');
  expect(stdout).toMatch(`Seals\n${server.url}/a\n`);
  expect(stdout).not.toContain('\x1b');
  expect(await find('heron', '--json')).toMatchObject({ code: 0, stdout: '[]\n' });
  expect(await find('heron', '--jsno')).toMatchObject({ code: 2, stderr: expect.stringContaining('no flag --jsno') });
  server.take();
  expect((await crawl('--due', `${server.url}/a`)).code).toBe(0);
  expect(server.take()).toEqual(['304 /a']);
});

test("the project's spider takes its domain, unless the site spider is chosen", async () => {
  const { url } = await site({ '/': page('Home') });
  const code = `import { Spider } from 'tscrapy';
    export default class extends Spider { name = 'own'; allowedDomains = ['127.0.0.1']; parse = () => ({ own: true }); }`;
  const cwd = folder({ 'spiders/own.ts': code });
  const items = async (...args) => jsonLines((await tscrapy(cwd, 'crawl', ...args, '-o', '-')).stdout);
  expect(await items(url)).toEqual([{ own: true }]);
  expect(await items(url, '--spider', 'site')).toMatchObject([{ title: 'Home' }]);
  expect(await items('site', '-a', `urls=${url}`)).toMatchObject([{ title: 'Home' }]);
});

test('a trial leaves the ledger alone, and --due needs one', async () => {
  const cwd = folder();
  const { url } = await site({ '/': page('Home') });
  expect((await tscrapy(cwd, 'parse', url, '-s', 'SEARCH_INDEX=site.db')).stdout).toContain('Home');
  expect(existsSync(join(cwd, 'site.db'))).toBe(false);
  expect(await tscrapy(cwd, 'crawl', url, '--due', url)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('needs a ledger'),
  });
});

test('unchanged pages are successes beside one that fails', async () => {
  const pages = { '/': links('/a'), '/a': 'a' };
  const cwd = folder();
  const { url } = await changingSite(pages);
  const crawl = () => tscrapy(cwd, 'crawl', url, '-s', 'LEDGER=db', '-s', 'RECRAWL_AFTER=0', '-s', 'RETRY_TIMES=0');
  await crawl();
  pages['/a'] = reply(500);
  expect((await crawl()).code).toBe(0);
  pages['/'] = reply(500);
  expect((await crawl()).code).toBe(1);
});

overBothStores((newStore, isPostgres) => {
  const all = (store) => search(store, 'walrus', { limit: 1000 });

  test(`a kill loses no page of the index or the endpoint, ${isPostgres ? 'with' : 'without'} a job`, async () => {
    const flags = isPostgres ? ['-s', 'JOBDIR=job'] : [];
    const cwd = folder();
    const store = await newStore();
    const server = await changingSite(tree(300));
    const receiver = await site({ '*': 'ok' });
    const args = [
      'crawl',
      server.url,
      '--index',
      store,
      '-s',
      `ENDPOINT_URL=${receiver.url}`,
      '-o',
      'a.jsonl',
      ...flags,
    ];
    const killed = launch(cwd, args);
    await until(() => server.requests.length > 100);
    killed.child.kill('SIGKILL');
    await killed.done;
    // A kill in the middle of a write leaves an unfinished line, which only a job completes.
    const unfinishedLine = isPostgres ? '' : read(cwd, 'a.jsonl').split('\n').at(-1);
    expect((await tscrapy(cwd, ...args)).code).toBe(0);
    expect(await all(store)).toHaveLength(300);
    expect(new Set(pathsOf(receiver.requests.flatMap(({ body }) => JSON.parse(body).items))).size).toBe(300);
    const lines = read(cwd, 'a.jsonl').split('\n');
    if (unfinishedLine) lines.splice(lines.indexOf(unfinishedLine), 1);
    const written = pathsOf(jsonLines(lines.join('\n')));
    expect(flags.length > 0 ? written.length : new Set(written).size).toBe(300);
  });

  test('processes that start together share a new store', async () => {
    const cwd = folder();
    const store = await newStore();
    const servers = await Promise.all(range(3).map(() => changingSite(tree(40))));
    const ends = await Promise.all(
      servers.map(({ url }) => tscrapy(cwd, 'crawl', url, '--index', store, '-L', 'ERROR')),
    );
    expect(ends.map(({ code, stderr }) => [code, stderr])).toEqual(Array(3).fill([0, '']));
    expect(await all(store)).toHaveLength(120);
  });

  if (!isPostgres) return;
  test.skipIf(!hasRedis)('workers on Redis crawl and recrawl one site, each page once', async () => {
    const pages = tree(200);
    const cwd = folder();
    const store = await newStore();
    const server = await changingSite(pages);
    const redis = await redisServer();
    const args = ['crawl', server.url, '--index', store, '--redis', redis.url, '-s', 'DOWNLOAD_DELAY=0.01'];
    const work = async (...more) => {
      const ends = await Promise.all(range(2).map(() => tscrapy(cwd, ...args, '-s', 'RECRAWL_AFTER=0', ...more)));
      expect(ends.map(({ code }) => code)).toEqual([0, 0]);
      return server.take().filter((answer) => !answer.startsWith('304'));
    };
    expect(await work()).toHaveLength(200);
    Object.assign(pages, { '/150': 'heron', '/151': reply(410) });
    expect([...new Set(await work())]).toEqual(['200 /150', '410 /151']);
    expect([(await all(store)).length, pathsOf(await search(store, 'heron'))]).toEqual([198, ['/150']]);
  });
});
