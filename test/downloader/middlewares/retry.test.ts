import { Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { download, run } from '../../support/crawling.js';
import { inTurn, links, reply, site } from '../../support/site.js';

test('a transient failure is retried after a wait that doubles', async () => {
  const { url, gaps } = await site({ '/': inTurn(reply(500), reply(502), 'fine') });
  const { response, stats } = await download(url, { RETRY_BACKOFF_BASE: 0.1 });
  expect([response.text, stats['retry/count']]).toEqual(['fine', 2]);
  expect(gaps()[0]).toBeGreaterThan(48);
  expect(gaps()[1]).toBeGreaterThan(98);
});

test.each([
  [{}, {}, 3],
  [{ RETRY_TIMES: 1 }, {}, 2],
  [{}, { maxRetryTimes: 4 }, 5],
  [{}, { dontRetry: true }, 1],
  [{ RETRY_HTTP_CODES: [502] }, {}, 1],
])('with %j and the meta %j a request is tried %i times, then fails once', async (settings, meta, tries) => {
  const { url, requests } = await site({ '/': reply(500) });
  const { failures } = await download([new Request(url, { meta })], settings);
  expect([requests.length, failures.map(({ response }) => response.status)]).toEqual([tries, [500]]);
});

test('Retry-After pauses the whole host, within its cap, and uses up no retry', async () => {
  const busy = inTurn(reply(429, '', { 'Retry-After': 3600 }), 'fine');
  const { url, paths, gaps } = await site({ '/': links('/a', '/b'), '/a': busy, '/b': '' });
  const settings = { RETRY_TIMES: 0, RETRY_AFTER_MAX_DELAY: 0.3, CONCURRENT_REQUESTS: 1 };
  expect((await run({ startUrls: [url] }, settings)).items).toHaveLength(3);
  expect(paths()).toEqual(['/', '/a', '/b', '/a']);
  expect(gaps()[1]).toBeGreaterThan(295);
});

test('a host that sends Retry-After for ever is given up on', async () => {
  const { url, requests } = await site({ '/': reply(503, '', { 'Retry-After': 1 }) });
  const { failures } = await download(url, { RETRY_AFTER_MAX_DELAY: 0.01, RETRY_AFTER_MAX_TIMES: 3, RETRY_TIMES: 1 });
  expect([requests.length, failures.length]).toEqual([5, 1]);
});
