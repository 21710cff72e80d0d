import { Crawler } from 'tscrapy';
import { afterEach, expect, test, vi } from 'vitest';
import { run, spiderWith } from '../../support/crawling.js';

const settingsOf = (settings, customSettings = {}) =>
  new Crawler(spiderWith({ customSettings }), { settings }).settings;

afterEach(() => vi.unstubAllEnvs());

test('the option beats the environment, which beats customSettings, which beat the defaults', () => {
  vi.stubEnv('TSCRAPY_DEPTH_LIMIT', '2');
  vi.stubEnv('TSCRAPY_RETRY_TIMES', '2');
  const settings = settingsOf({ RETRY_TIMES: 3 }, { RETRY_TIMES: 1, DEPTH_LIMIT: 1, DOWNLOAD_DELAY: 1 });
  const names = ['RETRY_TIMES', 'DEPTH_LIMIT', 'DOWNLOAD_DELAY', 'CONCURRENT_REQUESTS'];
  expect(names.map((name) => settings.get(name))).toEqual([3, 2, 1, 16]);
});

test.each([
  ['ROBOTSTXT_OBEY', 'False', false],
  ['DOWNLOAD_DELAY', '0.5', 0.5],
  ['RETRY_HTTP_CODES', '500, 502', [500, 502]],
  ['RETRY_HTTP_CODES', '[500]', [500]],
  ['DOWNLOAD_SLOTS', '{"a.test":{"delay":2}}', { 'a.test': { delay: 2 } }],
  ['LOG_LEVEL', 'warning', 'WARNING'],
])('%s given as the text %s is converted', (name, text, value) => {
  expect(settingsOf({ [name]: text }).get(name)).toEqual(value);
});

test.each([
  [{ CONCURRENT_REQUESTS: 0 }, 'CONCURRENT_REQUESTS (from the settings option) must be a whole number of 1 or more'],
  [{ DOWNLOAD_DELAY: 'soon' }, 'must be a number of seconds, 0 or more, not "soon"'],
  [{ SCHEDULER_QUEUE_CLASS: 'random' }, 'one of priority, fifo, lifo'],
  [{ DOWNLOAD_SLOTS: { a: { dalay: 1 } } }, 'Did you mean delay?'],
  [{ FEEDS: '{' }, 'is not valid JSON'],
])('the wrong value %j stops the start', (settings, message) => {
  expect(() => settingsOf(settings)).toThrow(message);
});

test("a misspelt name gets a warning, and other names are the user's own", async () => {
  const { warnings, crawler } = await run({ startRequests: () => [] }, { DOWNLOAD_DELY: 1, MY_LIMIT: '7' });
  expect(warnings).toEqual([expect.stringContaining('Did you mean DOWNLOAD_DELAY?')]);
  expect([crawler.settings.getOr('MY_LIMIT', 0), crawler.settings.getOr('OTHER', 1)]).toEqual([7, 1]);
});
