import { spawnSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { Crawler, PrometheusMetrics, Request, Spider } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { folder, jsonLines, range, read, run, until } from '../../support/crawling.js';
import { links, site } from '../../support/site.js';

test('log lines are counted by level', async () => {
  const startRequests = function () {
    for (const level of ['warn', 'warn', 'error', 'debug']) this.logger[level]('line');
  };
  const { stats } = await run({ startRequests });
  expect(['WARNING', 'ERROR', 'DEBUG'].map((level) => stats[`log_count/${level}`])).toEqual([2, 1, undefined]);
});

test('latency percentiles are those of the responses', async () => {
  const { url } = await site({ '/': links(...range(19).map((n) => `/${n}`)), '/7': () => sleep(100, ''), '*': '' });
  const latencies = [];
  const parse = (response) => {
    latencies.push(response.meta.downloadLatency);
    return response.followAll(response.css('a'));
  };
  const { stats } = await run({ startUrls: [url], parse }, { ROBOTSTXT_OBEY: false });
  latencies.sort((a, b) => a - b);
  for (const [name, index] of Object.entries({ p50: 9, p90: 17, p99: 19, max: 19 })) {
    expect(stats[`downloader/latency/${name}`] / latencies[index]).toBeCloseTo(1, 1);
  }
});

test('stats by host are bounded', async () => {
  const { url, alias } = await site({ '/': () => links('/gone', `${alias}/a`), '/a': 'four' });
  const { stats } = await run(
    { startUrls: [url] },
    { HOSTSTATS_ENABLED: true, HOSTSTATS_MAX_HOSTS: 1, ROBOTSTXT_OBEY: false },
  );
  expect(stats).toMatchObject({
    'hosts/127.0.0.1/request_count': 2,
    'hosts/127.0.0.1/response_status_count/4xx': 1,
    'hosts/(other)/response_bytes': 4,
    'hosts/(other)/item_count': 1,
  });
});

test('periodic lines hold the chosen stats and their changes', async () => {
  const LOG_FILE = `${folder()}/log`;
  const periodic = () => jsonLines(read(LOG_FILE)).filter(({ msg }) => msg === 'Periodic stats');
  async function* startRequests() {
    yield* [{}, {}];
    await until(() => periodic().some(({ stats }) => stats.item_scraped_count === 2));
    yield {};
  }
  const filter = { include: ['item_', 'log_'], exclude: ['log_count'] };
  const settings = { LOG_FILE, PERIODIC_LOG_STATS: filter, PERIODIC_LOG_DELTA: true, PERIODIC_LOG_INTERVAL: 0.02 };
  await new Crawler(Object.assign(new Spider(), { startRequests }), { settings }).run();
  expect(periodic().at(-1).stats).toEqual({ item_scraped_count: 3 });
  expect(periodic().reduce((sum, { delta }) => sum + (delta.item_scraped_count ?? 0), 0)).toBe(3);
});

test('the final stats go to a file, which is checked before the first request', async () => {
  const root = folder({ file: '' });
  const server = await site({ '/': '' });
  await expect(run({ startUrls: [server.url] }, { STATS_FILE: `${root}/file/a.json` })).rejects.toThrow(
    'Cannot write the stats to',
  );
  expect(server.connections).toBe(0);
  const { stats } = await run({ startUrls: [server.url] }, { STATS_FILE: `${root}/new/a.json` });
  expect(JSON.parse(read(root, 'new/a.json'))).toEqual(JSON.parse(JSON.stringify(stats)));
});

describe('Prometheus metrics', () => {
  async function scrape() {
    const { url } = await site({ '/': links('/', '/gone') });
    let found;
    const closed = async function () {
      this.stats.setValue('odd "key"\n', -1);
      const address = this.crawler.getComponent(PrometheusMetrics).url;
      found = { address, text: await (await fetch(address)).text() };
    };
    await run({ startRequests: () => new Request(url), closed }, { METRICS_PORT: 0 });
    return found;
  }

  test('are served on loopback while the spider is open', async () => {
    const { address, text } = await scrape();
    expect(text.split('\n')).toEqual(
      expect.arrayContaining([
        'tscrapy_items_total{spider="test"} 1',
        'tscrapy_responses_total{status="404",spider="test"} 2',
        'tscrapy_dropped_requests_total{reason="duplicate",spider="test"} 1',
        'tscrapy_download_latency_seconds_count{spider="test"} 3',
      ]),
    );
    expect(address).toMatch(/^http:\/\/127\.0\.0\.1:/);
    await expect(fetch(address)).rejects.toThrow();
  });

  test.runIf(process.env.REQUIRE_ALL || spawnSync('promtool', ['--version']).status === 0)(
    'pass promtool',
    async () => {
      const { status, stderr } = spawnSync('promtool', ['check', 'metrics'], {
        input: (await scrape()).text,
        encoding: 'utf8',
      });
      expect([status, stderr]).toEqual([0, '']);
    },
  );

  test('on a port that is taken stop the start', async () => {
    await expect(run({}, { METRICS_PORT: new URL((await site()).url).port })).rejects.toThrow(
      'Cannot listen on METRICS_PORT',
    );
  });
});
