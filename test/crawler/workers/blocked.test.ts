import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launch } from '../../support/command.js';
import { folder, jsonLines, range, read, until } from '../../support/crawling.js';
import { flakySite } from '../../support/flaky-site.js';
import { hasRedis, redisServer } from '../../support/redis.js';
import { numbersOf, setting } from '../../support/shop.js';

/** A project that blocks its process, with the host's only permit in hand, until the file `go` exists. */
const project = (shop) =>
  folder({
    'spiders/shop.ts': `import { existsSync, writeFileSync } from 'node:fs';
      import { Spider } from 'tscrapy';
      const blocking = {
        processRequest({ url }) {
          if (!url.endsWith('/5')) return;
          writeFileSync('blocked', '');
          while (!existsSync('go')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
        },
      };
      export default class extends Spider {
        name = 'shop';
        startUrls = ['${shop.url}/'];
        customSettings = { DOWNLOADER_MIDDLEWARES: [blocking] };
        parse(response) { return response.followAll(response.css('a'), { callback: this.parsePage }); }
        parsePage(response) { return { n: Number(response.address.pathname.slice(1)) }; }
      }`,
  });

test.for(['--workers', '--redis'])('a blocked worker of %s leaves its host to the other', async (kind, { skip }) => {
  skip(kind === '--redis' && !hasRedis);
  const shop = await flakySite(30);
  const root = project(shop);
  const limits = setting({ CONCURRENT_REQUESTS_PER_DOMAIN: 1, SCHEDULER_LEASE_TIMEOUT: 600 });
  const crawl = ['crawl', 'shop', '-o', 'items.jsonl', ...limits];
  const flags = kind === '--redis' ? ['--redis', (await redisServer()).url] : ['--workers', '2'];
  const runs = [launch(root, [...crawl, ...flags])];
  await until(() => existsSync(join(root, 'blocked')));
  if (kind === '--redis') runs.push(launch(root, [...crawl, ...flags]));

  // The blocked worker may have been given one more page before its silence was noticed.
  await until(() => shop.served >= 28);
  writeFileSync(join(root, 'go'), '');
  for (const { done } of runs) expect((await done).code).toBe(0);
  expect([numbersOf(jsonLines(read(root, 'items.jsonl'))), shop.served]).toEqual([range(30), 30]);
  expect(shop.server.mostActive).toBe(1);
});
