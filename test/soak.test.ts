import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ROOT, start } from './support/command.js';
import { folder, range, until } from './support/crawling.js';
import { seed } from './support/properties.js';
import { links, redirectTo, reply, site } from './support/site.js';

const PAGES = 600;
const half = (response) => response.writeHead(200, { 'Content-Length': 100 });
const FAULTS = [
  (_, response) => void response.socket.resetAndDestroy(),
  (_, response) => void half(response).write('a', () => response.socket?.resetAndDestroy()),
  (_, response) => void half(response).write('a', () => response.socket?.end()),
  () => undefined,
  (_, response) => void half(response).write('a'),
  (_, response) => void response.socket.end('nonsense, and no head'),
  reply(500),
  reply(404),
  reply(200, gzipSync('a').fill(0xff, 10), { 'Content-Encoding': 'gzip' }),
  redirectTo('http://['),
];

// The crawl has a process of its own, so that anything it leaves open shows there.
const CRAWL = `
import { Crawler, Request, Spider } from ${JSON.stringify(join(ROOT, 'dist/index.js'))};
const [url, settings] = [process.argv[1], JSON.parse(process.argv[2])];
const [made, ends] = [[], []];
const ask = (href) => new Request(href, { meta: { id: made.push(href) - 1 } });
class Soak extends Spider {
  name = 'soak';
  startRequests = () => Array.from({ length: 20 }, (_, n) => ask(url + '/' + n));
  parse(response) {
    ends.push([response.meta.id, response.css('p::text').get() === response.address.pathname ? 'callback' : 'torn']);
    return response.css('a').map((link) => ask(response.urlJoin(link)));
  }
  errback(error, request) { ends.push([request.meta.id, 'errback']); }
}
const crawler = new Crawler(Soak, { settings });
crawler.signals.connect('requestDropped', (request) => void ends.push([request.meta.id, 'drop']));
const { reason, status } = await crawler.run();
const { stats } = crawler;
for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
const left = process.getActiveResourcesInfo().filter((kind) => /TCP|Timeout/.test(kind));
const sockets = process.report.getReport().libuv.filter(({ type, is_active }) => type === 'tcp' && is_active).length;
console.log(JSON.stringify({ reason, status, left, sockets, made: made.length, ends, leased: stats.getValue('scheduler/dequeued'), queued: stats.getValue('scheduler/enqueued') }));`;

test.each([
  ['got', false],
  ['node', true],
])(
  'with a fifth of the responses broken, each request ends in one way and nothing is left (%s, JOBDIR %s)',
  async (HTTP_CLIENT, stored) => {
    const dice = fc.sample(fc.noBias(fc.nat(FAULTS.length * 5 - 1)), { seed, numRuns: PAGES * 4 });
    const server = await site({
      '*'(hit, response) {
        const fault = FAULTS[dice.pop()];
        const n = Number(hit.path.slice(1));
        return fault
          ? fault(hit, response)
          : `<p>${hit.path}</p>${links(...[1, 2, 3].map((step) => `/${(n * 3 + step) % PAGES}`))}`;
      },
    });
    const settings = {
      HTTP_CLIENT,
      JOBDIR: stored ? folder() : null,
      DOWNLOAD_TIMEOUT: 0.5,
      RETRY_TIMES: 1,
      RETRY_BACKOFF_BASE: 0.01,
      ROBOTSTXT_OBEY: false,
      CONCURRENT_REQUESTS_PER_DOMAIN: 16,
      LOG_LEVEL: 'ERROR',
    };
    const { code, stdout, stderr } = await start(process.execPath, [
      '--input-type=module',
      '-e',
      CRAWL,
      server.url,
      JSON.stringify(settings),
    ]).done;
    expect(code, stderr).toBe(0);
    const { made, ends, leased, queued, ...end } = JSON.parse(stdout);
    expect(ends.map(([id]) => id).sort((a, b) => a - b)).toEqual(range(made));
    expect(new Set(ends.map(([, way]) => way))).toEqual(new Set(['callback', 'errback', 'drop']));
    expect(end).toMatchObject({
      reason: 'finished',
      left: [],
      sockets: 0,
      status: { queued: 0, downloading: 0, scraping: 0, errors: 0 },
    });
    expect([leased, leased > PAGES / 2]).toEqual([queued, true]);
    await until(() => server.active === 0);
  },
);
