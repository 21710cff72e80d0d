import { LinkExtractor, Request, Rule } from 'tscrapy';
import { RedisCrawlSpider, RedisPipeline, RedisSpider } from 'tscrapy/redis';
import { describe, expect, test } from 'vitest';
import { launch } from '../../support/command.js';
import { folder, prepare, range, run, until } from '../../support/crawling.js';
import { hasRedis, redisServer } from '../../support/redis.js';
import { numbersOf, setting, shopProject } from '../../support/shop.js';
import { hang, inTurn, links, site } from '../../support/site.js';

class Pages extends RedisSpider {
  name = 'pages';
  parse = ({ address, meta }) => ({ path: address.pathname, ...(meta.job && { job: meta.job }) });
}

const stores = {
  Redis: () => ({ SCHEDULER: 'RedisScheduler' }),
  memory: () => ({}),
  JOBDIR: () => ({ JOBDIR: folder() }),
};
const on = ({ url }, settings = {}) => ({ REDIS_URL: url, MAX_IDLE_TIME_BEFORE_CLOSE: 0.01, ...settings });

describe.runIf(hasRedis).each(Object.keys(stores))('with the %s store, a RedisSpider', (store) => {
  test('reads URLs and JSON, repeats included, and sets bad messages aside', async () => {
    const redis = await redisServer();
    const { url, requests } = await site({ '*': '' });
    const form = JSON.stringify({ url: `${url}/form`, method: 'post', meta: { job: 7 }, q: 'é' });
    const bad = ['nonsense', '{"url":', '{"id":1}', 'file:///nothing', Buffer.from([0xff])];
    await redis.client.rpush('pages:start_urls', `${url}/a?x`, ...bad, JSON.stringify({ url: `${url}/a?x` }), form);
    await run(
      Pages,
      on(redis, { ...stores[store](), REDIS_START_URLS_BATCH_SIZE: 3, ITEM_PIPELINES: [RedisPipeline] }),
    );
    expect(requests.map(({ method, path, body }) => `${method} ${path} ${body}`).sort()).toEqual([
      'GET /a?x ',
      'GET /a?x ',
      'POST /form q=%C3%A9',
    ]);
    expect(await redis.items('pages:items')).toContainEqual({ path: '/form', job: 7 });
    const reasons = [
      'no scheme',
      'not valid JSON',
      'its "url" is undefined',
      'not an http or https URL',
      'not valid utf-8',
    ];
    expect((await redis.items('pages:start_urls:rejected')).map(({ reason }) => reason)).toEqual(
      reasons.map((part) => expect.stringContaining(part)),
    );
    expect(await redis.keys()).toEqual(['pages:items', 'pages:start_urls:rejected']);
  });

  test('waits for more', async () => {
    const redis = await redisServer();
    const { url } = await site({ '*': '' });
    const { crawler, items, done } = prepare(Pages, on(redis, { ...stores[store](), MAX_IDLE_TIME_BEFORE_CLOSE: 0 }));
    let idles = 0;
    crawler.signals.connect('spiderIdle', () => idles++);
    const ended = done();
    await until(() => idles >= 2);
    await redis.client.lpush('pages:start_urls', url);
    await until(() => items.length === 1);
    crawler.engine.close('enough');
    expect((await ended).reason).toBe('enough');
  });
});

describe.runIf(hasRedis)('start URLs', () => {
  test('come from a set, or from a sorted set by score', async () => {
    const redis = await redisServer();
    const { url } = await site({ '*': '' });
    await redis.client.sadd('pages:start_urls', `${url}/a`, `${url}/b`);
    await expect(run(Pages, on(redis))).rejects.toThrow('holds a set, not a list. REDIS_START_URLS_AS_SET');
    expect((await run(Pages, on(redis, { REDIS_START_URLS_AS_SET: true }))).items).toHaveLength(2);
    await redis.client.zadd('pages:start_urls', 1, `${url}/low`, 9, `${url}/high`);
    const { items } = await run(Pages, on(redis, { REDIS_START_URLS_AS_ZSET: true, REDIS_START_URLS_BATCH_SIZE: 1 }));
    expect(items).toEqual([{ path: '/high' }, { path: '/low' }]);
  });

  test('may be under any key, in any encoding and form, for a spider with rules', async () => {
    const redis = await redisServer();
    const { url, paths } = await site({ '*': links('/next') });
    class Words extends RedisCrawlSpider {
      name = 'words';
      redisKey = 'todo:%(name)s';
      rules = [new Rule(new LinkExtractor())];
      makeRequestFromData = (word) => new Request(`${url}/${word}`);
    }
    await redis.client.rpush('todo:words', Buffer.from('é', 'latin1'));
    await run(Words, on(redis, { REDIS_ENCODING: 'latin-1' }));
    expect(paths()).toEqual(['/%C3%A9', '/next']);
  });

  test.each(['SIGKILL', 'SIGINT'])('that a worker with the memory store held at a %s come back', async (signal) => {
    const redis = await redisServer();
    const root = shopProject('RedisSpider');
    const { url, requests } = await site({
      '/0': inTurn(
        signal === 'SIGKILL'
          ? hang
          : () => {
              first.child.kill(signal);
              return until(() => first.output.stderr.includes(signal)).then(() => '');
            },
        '',
      ),
      '*': '',
    });
    await redis.client.rpush('shop:start_urls', ...range(3).map((n) => `${url}/${n}`));
    const args = [
      'crawl',
      'shop',
      ...setting(
        on(redis, { SCHEDULER_LEASE_TIMEOUT: 1, ITEM_PIPELINES: 'RedisPipeline', CONCURRENT_REQUESTS_PER_DOMAIN: 1 }),
      ),
    ];
    const first = launch(root, args);
    await until(() => requests.length > 0);
    if (signal === 'SIGKILL') first.child.kill(signal);
    await first.done;
    expect((await launch(root, args).done).code).toBe(0);
    expect([...new Set(numbersOf(await redis.items()))]).toEqual(range(3));
  });
});

describe('credentials need a domain', () => {
  test.for([RedisSpider, RedisCrawlSpider])('in a $name, even with the memory store', async (Base, { skip }) => {
    skip(!hasRedis);
    class WithLogin extends Base {
      name = 'pages';
      httpUser = 'ann';
    }
    await expect(run(WithLogin, on(await redisServer()))).rejects.toThrow('needs httpAuthDomain');
  });

  test("in a user's spider whose start URLs come from outside", async () => {
    const spider = { httpUser: 'ann', startRequests: () => new Request('data:,') };
    await expect(run({ ...spider, hasExternalStartUrls: true })).rejects.toThrow('needs httpAuthDomain');
    expect((await run(spider)).reason).toBe('finished');
  });
});
