import { appendFileSync, readdirSync } from 'node:fs';
import { MonitorError } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { tscrapy } from '../../support/command.js';
import { folder, jsonLines, range, read, run } from '../../support/crawling.js';
import { hasRedis, redisServer } from '../../support/redis.js';
import { inTurn, links, reply, site } from '../../support/site.js';

const giving = (count) => ({ startRequests: () => range(count).map((n) => ({ n })) });

test.each([
  [{ minItems: 2 }, { minItems: 3 }, '2 items, expected at least 3'],
  [{ maxErrors: 1 }, { maxErrors: 0 }, '1 errors, expected at most 0'],
  [{ unwantedStatuses: [404] }, { unwantedStatuses: [403] }, '1 responses with status 403'],
  [{ unwantedStatuses: { 403: 1 } }, { unwantedStatuses: { 200: 1 } }, 'status 200, expected at most 1'],
  [{ finishReasons: ['finished'] }, { finishReasons: ['closespider_timeout'] }, 'closed as finished'],
  [
    { fieldCoverage: { 'offer.price': 0.5 } },
    { fieldCoverage: { 'offer.price': 0.6 } },
    'offer.price is in 50% of 2 items',
  ],
])('%j passes a run that %j fails, whose items are kept', async (kept, broken, message) => {
  const { url } = await site({ '/': links('/a', '/no'), '/a': '', '/no': reply(403) });
  const parse = (response) => [
    { offer: { price: response.text ? 0 : null } },
    ...response.followAll(response.css('a')),
  ];
  expect((await run({ startUrls: [url], parse }, { MONITORS: kept })).stats['monitors/failed_count']).toBe(0);
  const path = `${folder()}/a.json`;
  const error = await run({ startUrls: [url], parse }, { MONITORS: broken, FEEDS: { [path]: {} } }).catch(
    (thrown) => thrown,
  );
  expect([error instanceof MonitorError, error.message, JSON.parse(read(path)).length]).toEqual([
    true,
    expect.stringContaining(message),
    2,
  ]);
});

test('a drop is measured against earlier runs that went well', async () => {
  const settings = { STATS_HISTORY: `${folder()}/history`, MONITORS: { maxItemDrop: 0.2 } };
  await run(giving(10), settings);
  for (const count of [7, 7, 7])
    await expect(run(giving(count), settings)).rejects.toThrow('7 items against 10 in earlier runs');
  await run(giving(8), settings);
  await expect(run(giving(1), { ...settings, STATS_HISTORY: null })).rejects.toThrow('Set STATS_HISTORY');
});

test('a webhook gets the verdict, on a second try if need be, and its failure changes nothing', async () => {
  const hook = await site({ '/s3cret': inTurn(reply(503), '') });
  const settings = { MONITORS: { minItems: 2 }, MONITOR_WEBHOOK: `${hook.url}/s3cret` };
  await expect(run(giving(1), settings)).rejects.toThrow(MonitorError);
  expect(JSON.parse(hook.requests[1].body)).toMatchObject({
    spider: 'test',
    passed: false,
    monitors: [{ monitor: 'minItems', passed: false }],
    stats: { item_scraped_count: 1 },
  });
  const { errors } = await run(giving(2), { ...settings, MONITOR_WEBHOOK: `${hook.url}/other-s3cret` });
  expect(errors).toEqual([`The verdict did not reach the webhook at ${hook.url}: HTTP status 404.`]);
});

test('a webhook hears of a crawl that could not start', async () => {
  const hook = await site({ '/': '' });
  await expect(run({ opened: () => null.field }, { MONITOR_WEBHOOK: hook.url })).rejects.toThrow('opened()');
  expect(JSON.parse(hook.requests[0].body)).toMatchObject({ passed: false, reason: 'failed' });
});

describe('the history', () => {
  const spider = (name) => `import { Spider } from 'tscrapy';
    export default class extends Spider { name = '${name}'; count = 0; startRequests() { return Array.from({ length: this.count }, () => ({})); } }`;
  const project = () => folder({ 'spiders/a.ts': spider('a'), 'spiders/b.ts': spider('b') });

  test('of a project shows its runs side by side, with their changes, past a line that is damaged', async () => {
    const root = project();
    expect((await tscrapy(root, 'stats')).stderr).toContain('has no run');
    await tscrapy(root, 'crawl', 'a', '-a', 'count=10');
    appendFileSync(`${root}/.tscrapy/history.jsonl`, '{"format":1,"spi');
    expect((await tscrapy(root, 'crawl', 'a', '-a', 'count=7', '-s', 'MONITORS={"minItems":8}')).code).toBe(1);
    await tscrapy(root, 'crawl', 'b');
    const { stdout, stderr } = await tscrapy(root, 'stats', 'a');
    expect(stdout).toMatch(/^a +\d{4}-.*\nreason +finished +failed\n.*item_scraped_count +10 +7 \(-3\)\n/s);
    expect(stderr).toContain('Entry 2 of the history');
    expect(
      JSON.parse((await tscrapy(root, 'stats', '--json', '-n', '1')).stdout).map((record) => record.spider),
    ).toEqual(['a', 'b']);
  });

  test('is not kept for a lone file', async () => {
    const root = folder({ 'a.ts': spider('a') });
    await tscrapy(root, 'crawl', 'a.ts', '--stats', 'stats.json');
    expect([readdirSync(root), JSON.parse(read(root, 'stats.json')).finish_reason]).toEqual([
      ['a.ts', 'stats.json'],
      'finished',
    ]);
  });

  test('has one record for each run', async () => {
    const STATS_HISTORY = `${folder()}/history`;
    await Promise.all(range(3).map(() => run(giving(1), { STATS_HISTORY })));
    expect(jsonLines(read(STATS_HISTORY))).toMatchObject(
      Array(3).fill({ format: 1, spider: 'test', reason: 'finished', timestamp: expect.any(String) }),
    );
  });

  test.runIf(hasRedis)('may be in Redis', async () => {
    const root = project();
    const flags = ['--redis', (await redisServer()).url, '-s', 'STATS_HISTORY=redis'];
    for (const count of [1, 3]) await tscrapy(root, 'crawl', 'a', '-a', `count=${count}`, ...flags);
    expect((await tscrapy(root, 'stats', ...flags)).stdout).toMatch(/item_scraped_count +1 +3 \(\+2\)/);
  });
});
