// Each store meets each kind of trouble, with files, the cache and the ledger on, and with more requests than any queue
// runs at once. Meanwhile some pages fail, some callbacks throw between their items, and a pipeline misses some items.
// When the trouble has ended and the crawl has been retried once, every item is there exactly once, with its file.
// `npm run matrix` runs it, and TEST_SEED=n chooses other moments and other pages.
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { launch } from './support/command.js';
import { folder, jsonLines, range, read, until } from './support/crawling.js';
import { FAULTS, flakySite } from './support/flaky-site.js';
import { hasRedis, redisServer } from './support/redis.js';
import { randomFrom, setting } from './support/shop.js';
import { reply } from './support/site.js';

const PAGES = 150;
const ALL_IDS = range(PAGES).flatMap((page) => [`${page}a`, `${page}b`]);
const OUTAGE_FAULTS = [503, 429, 403, 'reset'];

function project(shop, bugs) {
  return folder({
    bugs: JSON.stringify(bugs),
    'spiders/shop.ts': `import { appendFileSync, existsSync, readFileSync } from 'node:fs';
      import { FilesPipeline, Spider } from 'tscrapy';
      const bugs = existsSync('bugs') ? JSON.parse(readFileSync('bugs', 'utf8')) : { callback: [], pipeline: [] };

      class Database {
        processItem(item) {
          if (bugs.pipeline.includes(parseInt(item.id))) throw new Error('the database is away');
          appendFileSync('database.jsonl', JSON.stringify(item.id) + '\\n');
          return item;
        }
      }

      export default class extends Spider {
        name = 'shop';
        startUrls = ['${shop.url}/'];
        customSettings = { ITEM_PIPELINES: [[FilesPipeline, 1], [Database, 2]] };
        opened() {
          appendFileSync('pids', process.pid + '\\n');
          process.on('SIGUSR2', () => this.crawler.engine.abort());
        }
        parse(response) { return response.followAll(response.css('a'), { callback: this.parsePage }); }
        *parsePage(response) {
          const page = Number(response.address.pathname.slice(1));
          yield { id: page + 'a', fileUrls: [response.url + '.pdf'] };
          if (bugs.callback.includes(page)) throw new TypeError('a bug');
          yield { id: page + 'b', fileUrls: [response.url + '.zip'] };
        }
      }`,
  });
}

const SETTINGS = setting({
  FILES_STORE: 'files',
  HTTPCACHE_ENABLED: true,
  LEDGER: 'ledger.sqlite',
  LOG_FORMAT: 'text',
  RETRY_BACKOFF_BASE: 0.01,
  SCHEDULER_LEASE_TIMEOUT: 2,
  // A killed run may have fetched and recorded a page that a store in memory has lost, which no run would fetch again.
  RECRAWL_FORCE: true,
});

/** The flags of each store, and how to read its items. Under Redis, only its own list has each item once after a kill. */
const STORES = {
  memory: async () => ({ flags: ['-O', 'items.jsonl'] }),
  workers: async () => ({ flags: ['-O', 'items.jsonl', '--workers', '2'] }),
  JOBDIR: async () => ({ flags: ['-o', 'items.jsonl', '-s', 'JOBDIR=job'], isDurable: true }),
  'JOBDIR with workers': async () => ({
    flags: ['-o', 'items.jsonl', '-s', 'JOBDIR=job', '--workers', '2'],
    isDurable: true,
  }),
  Redis: async () => {
    const redis = await redisServer();
    return { flags: ['--redis', redis.url, '-s', 'ITEM_PIPELINES=RedisPipeline'], isDurable: true, items: redis.items };
  },
};

/** Each takes the crawl through its trouble. `start` launches a run, and `moment` waits for the crawl to get somewhere. */
const TROUBLES = {
  async 'short outages'({ shop, start, moment, random }) {
    const run = start();
    for (const count of [1, 2]) {
      await moment(run);
      shop.fault = FAULTS[OUTAGE_FAULTS[random(OUTAGE_FAULTS.length)]];
      await until(() => run.output.stderr.split('is down').length > count);
      shop.fault = undefined;
    }
    return run.done;
  },

  async 'an outage that is given up on'({ shop, start, moment, random }) {
    const run = start(setting({ HOST_OUTAGE_TIMEOUT: 1 }));
    await moment(run);
    shop.fault = FAULTS[OUTAGE_FAULTS[random(OUTAGE_FAULTS.length)]];
    expect((await run.done).code).toBe(4);
    shop.fault = undefined;
  },

  async aborts({ start, moment, pids }) {
    for (let aborts = 0; aborts < 2; aborts++) {
      const run = start();
      await moment(run);
      process.kill(pids().at(-1), 'SIGUSR2');
      await run.done;
    }
  },

  async kills({ shop, start, moment }) {
    for (const inOutage of [false, true]) {
      const run = start();
      await moment(run);
      if (inOutage) {
        shop.fault = FAULTS[503];
        await until(() => shop.refused.length >= 4);
      }
      run.child.kill('SIGKILL');
      await run.done;
      shop.fault = undefined;
    }
  },
};

describe.for(Object.keys(STORES).filter((kind) => kind !== 'Redis' || hasRedis))('%s', (kind) => {
  test.for(Object.keys(TROUBLES))('loses and repeats nothing through %s', { timeout: 180_000 }, async (trouble) => {
    const random = randomFrom(kind.length * 100 + trouble.length);
    const store = await STORES[kind]();
    const shop = await flakySite(PAGES);
    shop.onPage = () => new Promise((resolve) => setTimeout(resolve, 10, 'a page or a file'));
    // A store in memory has no retry, so there the trouble is all that goes wrong.
    const somePages = () => (store.isDurable ? range(8).map(() => random(PAGES)) : []);
    const root = project(shop, { callback: somePages(), pipeline: somePages() });
    const brokenPaths = somePages().map((page) => `/${page}`);
    for (const path of brokenPaths) shop.server.pages[path] = reply(500);

    const start = (flags = []) => launch(root, ['crawl', 'shop', ...store.flags, ...SETTINGS, ...flags]);
    const pids = () => jsonLines(read(root, 'pids'));
    const moment = async (run) => {
      const target = shop.served + 30 + random(70);
      await until(() => shop.served >= target || run.child.exitCode !== null);
      expect(run.child.exitCode, run.output.stderr).toBe(null);
    };
    const ended = await TROUBLES[trouble]({ shop, start, moment, random, pids });

    rmSync(join(root, 'bugs'));
    for (const path of brokenPaths) delete shop.server.pages[path];
    // A store in memory must get through an outage by itself, and after anything else it begins anew.
    const last = store.isDurable ? await start(['--retry-failed']).done : (ended ?? (await start().done));
    expect(last.code, last.stderr).toBe(0);

    const items = store.items ? await store.items() : jsonLines(read(root, 'items.jsonl'));
    expect(items.map(({ id }) => id).sort()).toEqual(ALL_IDS.toSorted());
    expect(items.filter(({ files }) => !files[0] || !existsSync(join(root, 'files', files[0].path)))).toEqual([]);
    expect([...new Set(jsonLines(read(root, 'database.jsonl')))].sort()).toEqual(ALL_IDS.toSorted());
  });
});
