import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { formatRetryCommand } from '../../src/cli/commands/retry-hint.js';
import { tscrapy } from '../support/command.js';
import { folder, jsonLines, range, read } from '../support/crawling.js';
import { failAfter, FAULTS, flakySite } from '../support/flaky-site.js';
import { hasRedis, redisServer } from '../support/redis.js';
import { numbersOf, setting } from '../support/shop.js';

/** A project whose callback throws on page 3 while the file `bug` exists. */
const project = (shop) =>
  folder({
    bug: '',
    'spiders/shop.ts': `import { existsSync } from 'node:fs';
      import { Spider } from 'tscrapy';
      export default class extends Spider {
        name = 'shop';
        startUrls = ['${shop.url}/'];
        customSettings = { RETRY_BACKOFF_BASE: 0, LOG_FORMAT: 'text' };
        parse(response) { return response.followAll(response.css('a'), { callback: this.parsePage }); }
        *parsePage(response) {
          const n = Number(response.address.pathname.slice(1));
          yield { n };
          if (n === 3 && existsSync('bug')) throw new TypeError('a bug');
        }
      }`,
  });

test.for([
  ['a job', []],
  ['a job with workers', ['--workers', '2']],
  ['Redis', []],
])('failures are summed up, written, listed and retried, in %s', async ([kind, flags], { skip }) => {
  skip(kind === 'Redis' && !hasRedis);
  const shop = await flakySite(30);
  const root = project(shop);
  const store = kind === 'Redis' ? ['--redis', (await redisServer()).url] : ['-s', 'JOBDIR=job'];
  const crawl = ['crawl', 'shop', ...store, ...flags, '-O', 'items.jsonl', '--failed', 'failed.jsonl'];
  Object.assign(shop.server.pages, {
    '/1': FAULTS[503],
    '/2': FAULTS[503],
    '/4': (_, response) => void response.writeHead(404).end(),
  });

  const first = await tscrapy(root, ...crawl);
  expect(first.code).toBe(3);
  expect(first.stderr).toMatch(/2 × HTTP 503, such as http:\S+\/[12]\n/);
  expect(first.stderr).toContain(`Kept for a retry: 3. To retry them, run: tscrapy ${crawl.join(' ')} --retry-failed`);
  const causes = (failures) => failures.map(({ cause }) => cause).sort();
  expect(causes(jsonLines(read(root, 'failed.jsonl')))).toEqual([
    'HTTP 404',
    'HTTP 503',
    'HTTP 503',
    'TypeError in the spider',
  ]);

  const listed = JSON.parse((await tscrapy(root, 'failed', 'shop', ...store, '--json')).stdout);
  expect(causes(listed)).toEqual(['HTTP 503', 'HTTP 503', 'TypeError in the spider']);
  expect(Object.keys(listed[0])).toEqual(['url', 'method', 'cause', 'error', 'referer', 'time']);
  expect((await tscrapy(root, 'failed', 'shop', ...store)).stdout).toMatch(/^HTTP 503: 2\n[^]*3 failures kept/);

  rmSync(join(root, 'bug'));
  for (const path of ['/1', '/2']) delete shop.server.pages[path];
  expect((await tscrapy(root, ...crawl, '--retry-failed')).code).toBe(0);
  expect(numbersOf(jsonLines(read(root, 'items.jsonl')))).toEqual(range(30).filter((n) => n !== 4));
  expect((await tscrapy(root, 'failed', 'shop', ...store, '--json')).stdout).toBe('[]\n');
});

test('a crawl with workers that gives up on its host exits with 4, and says once that the host is down', async () => {
  const shop = await flakySite(60);
  failAfter(shop, 20, FAULTS[503]);
  const { code, stderr } = await tscrapy(
    project(shop),
    'crawl',
    'shop',
    '--workers',
    '2',
    ...setting({ HOST_OUTAGE_TIMEOUT: 1 }),
  );
  expect([code, stderr.match(/is down/g).length]).toEqual([4, 1]);
  expect(stderr).toContain('40 × HOST_DOWN');
});

test('`failed` needs a store that holds a crawl', async () => {
  const root = project({ url: 'http://shop.test' });
  expect(await tscrapy(root, 'failed', 'shop')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('-s JOBDIR='),
  });
  expect(await tscrapy(root, 'failed', 'shop', '-s', 'JOBDIR=typo')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('There is no job in typo'),
  });
});

test('the command that retries is quoted for a shell, and has no secret', () => {
  const args = ['crawl', 'my shop.ts', '--retry-failed', '--redis=redis://:hush@queue', '-a', 'password=hush'];
  expect(formatRetryCommand([...args, '-sHTTPAUTH_PASS=hush', '-s', 'REDIS_PARAMS={"password":"hush","db":1}'])).toBe(
    "tscrapy crawl 'my shop.ts' '--redis=redis://:***@queue' -a 'password=***' '-sHTTPAUTH_PASS=***' " +
      `-s 'REDIS_PARAMS={"password":"***","db":1}' --retry-failed`,
  );
});
