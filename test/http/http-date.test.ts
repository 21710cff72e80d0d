import { expect, test } from 'vitest';
import { parseHttpDate } from '../../src/http/headers/http-date.js';
import { parseRetryAfter } from '../../src/http/headers/retry-after.js';
import { launch } from '../support/command.js';
import { folder, jsonLines, read } from '../support/crawling.js';
import { links, reply, site } from '../support/site.js';

const HOUR_MS = 3600_000;

function asctime(time) {
  const [weekday, day, month, year, clock] = new Date(time).toUTCString().split(/,? /);
  return `${weekday} ${month} ${day.replace(/^0/, ' ')} ${clock} ${year}`;
}

test('every form of a date is read as GMT, unless it names a zone', () => {
  for (const text of [
    'Sun, 06 Nov 1994 08:49:37 GMT',
    'Sunday, 06-Nov-94 08:49:37 GMT',
    'Sun Nov  6 08:49:37 1994',
    'sun, 6-nov-1994 08:49:37',
    'Sun, 06 Nov 1994 14:19:37 +0530',
    'Sun, 06 Nov 1994 00:49:37 PST; length=12',
    'Sun Nov 06 1994 09:49:37 GMT+0100 (Central European Time)',
    '1994-11-06T08:49:37.000Z',
  ]) {
    expect(parseHttpDate(text), text).toBe(Date.UTC(1994, 10, 6, 8, 49, 37));
  }
  expect(parseRetryAfter('Sun Nov  6 08:50:37 1994', 'Sun, 06 Nov 1994 08:49:37 GMT')).toBe(60);
});

test('a year of two digits is at most 50 years ahead, and other text is no date', () => {
  const year = new Date().getUTCFullYear();
  const yearOf = (ahead) =>
    new Date(parseHttpDate(`Monday, 01-Jan-${String(year + ahead).slice(2)} 00:00:00 GMT`)).getUTCFullYear();
  expect([yearOf(50), yearOf(51)]).toEqual([year + 50, year - 49]);
  for (const text of ['0', '-1', 'soon 1', 'Sat, 31 Feb 2026 00:00:00 GMT', '1 Foo 2026', '1 Jan 2026 24:00:00']) {
    expect(parseHttpDate(text), text).toBeUndefined();
  }
});

// A test's own thread cannot change its time zone, so the command runs in one.
test.each(['Asia/Tokyo', 'America/Los_Angeles'])(
  'the cache, cookies and Last-Modified ignore the zone %s',
  async (TZ) => {
    const inHours = (hours) => asctime(Date.now() + hours * HOUR_MS);
    const server = await site({
      '/': reply(200, links('/fresh', '/stale'), {
        Date: inHours(0),
        Expires: inHours(1),
        'Last-Modified': 'Sun Nov  6 08:49:37 1994',
        'Set-Cookie': [`kept=1; Expires=${inHours(1)}`, `expired=1; Expires=${inHours(-1)}`],
      }),
      '/fresh': reply(200, 'Fresh', { Expires: inHours(1) }),
      '/stale': reply(200, 'Stale', { Expires: inHours(-1) }),
    });
    const cwd = folder();
    const cache = ['-s', 'HTTPCACHE_ENABLED=true', '-s', 'HTTPCACHE_POLICY=rfc9111'];
    const crawl = () => launch(cwd, ['crawl', server.url, '-O', 'pages.jsonl', ...cache], { TZ }).done;
    await crawl();
    await crawl();
    const hits = server.requests.filter(({ path }) => path === '/fresh' || path === '/stale');
    expect(hits.map(({ path, headers }) => `${path} ${headers.cookie}`).sort()).toEqual([
      '/fresh kept=1',
      '/stale kept=1',
      '/stale kept=1',
    ]);
    expect(jsonLines(read(cwd, 'pages.jsonl'))[0].lastModified).toBe('1994-11-06T08:49:37.000Z');
  },
);
