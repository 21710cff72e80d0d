import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Dispatcher } from '../../../src/server/jobs/dispatcher.js';
import { Schedule } from '../../../src/server/schedule/schedule.js';
import { readSitesFile } from '../../../src/server/schedule/sites-file.js';
import { folder, range } from '../../support/crawling.js';
import { hasRedis, redisServer } from '../../support/redis.js';
import { serviceContext } from '../../support/service.js';

const MINUTE = 60_000;
const HOUR = 3_600_000;
const DAY = 86_400_000;
const SUNDAY = Date.parse('2027-01-03T00:00:00Z');
const DAYS = ['SUN', 'MON', 'TUE', 'WED', 'THU', 'FRI', 'SAT'];

async function sitesOf(rows) {
  vi.useFakeTimers({ toFake: ['Date'], now: SUNDAY - 1 });
  onTestFinished(() => void vi.useRealTimers());
  const text = JSON.stringify(rows.map((row) => ({ starting_urls: 'https://site.example/', ...row })));
  const { sites, faults } = await readSitesFile(join(folder({ 'sites.json': text }), 'sites.json'), undefined);
  expect(faults).toEqual([]);
  return sites;
}

/** A service on the fake clock, whose runs crawl nothing and last `runsFor`. `starts` gathers them. */
async function simulate(context, sites, runsFor, starts = []) {
  const running = new Set();
  function runner({ site, trigger, args, createdAt }) {
    const run = { site, trigger, args, createdAt, at: Date.now(), alongside: [...running].map((other) => other.site) };
    starts.push(run);
    running.add(run);
    const ended = new Promise((resolve) => (run.end = () => resolve({ reason: 'finished', error: null })));
    return { pid: null, ended, send() {}, kill() {} };
  }
  const schedule = new Schedule(context, () => {});
  const dispatcher = new Dispatcher(context, runner, { onProgress() {}, onFinished() {} }, () => {});
  await schedule.replace(sites);
  async function goTo(time) {
    vi.setSystemTime(time);
    for (const run of running) if (run.at + runsFor <= time && running.delete(run)) await run.end();
    await schedule.tick();
    await dispatcher.tick();
  }
  return { starts, schedule, goTo };
}

test('in a week each of 1,790 weekly sites runs once, and never more than the most at once', async () => {
  const minuteOf = (n) => (n < 40 ? 2010 : (n * 7919) % 10_080);
  const sites = await sitesOf(
    range(1790).map((n) => ({
      ...{ name: `Site ${n} (www.${n}.example)`, allowed_domains: `www.${n}.example`, output_target: 'opensearch' },
      ...{ allow_query_string: false, handle_javascript: n % 300 === 0, depth_limit: 8, check_sitemap_hours: null },
      ...{ deny_paths: n % 100 === 0 ? ['/LINK[0-9]+/'] : null, sitemap_urls: null },
      schedule: `${minuteOf(n) % 60} ${Math.floor(minuteOf(n) / 60) % 24} * * ${DAYS[Math.floor(minuteOf(n) / 1440)]}`,
    })),
  );
  const context = await serviceContext(null, { SERVER_MAX_JOBS: 8 });
  const { starts, goTo } = await simulate(context, sites, 15 * MINUTE);
  for (let time = SUNDAY + 15 * MINUTE - 1; time < SUNDAY + 7 * DAY; time += 15 * MINUTE) await goTo(time);
  expect(starts.map(({ site }) => site).sort()).toEqual(sites.map(({ name }) => name).sort());
  const lateness = starts.map(({ site, createdAt }) => createdAt - SUNDAY - minuteOf(parseInt(site.slice(5))) * MINUTE);
  expect(lateness.filter((late) => late < 0 || late >= 15 * MINUTE)).toEqual([]);
  expect(Math.max(...starts.map(({ alongside }) => alongside.length + 1))).toBe(8);
});

test('firings missed while the service was down become one run', async () => {
  const sites = await sitesOf([{ name: 'a', schedule: '0 * * * *' }]);
  const path = folder();
  const first = await serviceContext(null, {}, path);
  await simulate(first, sites, 0);
  await first.store.close();
  vi.setSystemTime(SUNDAY + 3 * DAY + MINUTE);
  const { starts, schedule, goTo } = await simulate(await serviceContext(null, {}, path), sites, 0);
  for (const minute of range(5)) await goTo(SUNDAY + 3 * DAY + (minute + 1) * MINUTE);
  expect(starts).toHaveLength(1);
  expect(schedule.nextRuns().get('a')).toBe(SUNDAY + 3 * DAY + HOUR);
});

test('a site never runs twice at once, though its crawls and its sitemap checks are due', async () => {
  const sites = await sitesOf([{ name: 'a', schedule: '0 0,1,2 * * *', check_sitemap_hours: 2 }]);
  const { starts, goTo } = await simulate(await serviceContext(), sites, 3 * HOUR);
  for (let time = SUNDAY; time < SUNDAY + 9 * HOUR; time += 10 * MINUTE) await goTo(time);
  expect(starts.map(({ trigger, args, alongside }) => [trigger, args.sitemapsOnly, alongside])).toEqual([
    ['schedule', undefined, []],
    ['schedule', undefined, []],
    ['sitemaps', true, []],
  ]);
});

test('a firing adds nothing to a job that is still queued, and a changed schedule counts from the change', async () => {
  const sites = await sitesOf([{ name: 'a', schedule: '0 0,1 * * *' }]);
  const changed = await sitesOf([{ name: 'a', schedule: '0 2 * * *' }]);
  const context = await serviceContext(null, { SERVER_MAX_JOBS: 0 });
  const { schedule, goTo } = await simulate(context, sites, 0);
  for (const hour of range(4)) await goTo(SUNDAY + hour * HOUR);
  expect((await context.store.countByState()).pending).toBe(1);
  expect(schedule.nextRuns().get('a')).toBe(SUNDAY + DAY);
  await schedule.replace(changed);
  expect(schedule.nextRuns().get('a')).toBe(SUNDAY + DAY + 2 * HOUR);
});

test('a time in a zone fires once on the nights when the clocks change', async () => {
  const rows = ['30 1 * * *', '30 2 * * *'].map((schedule) => ({
    name: schedule,
    schedule,
    timezone: 'America/New_York',
  }));
  const [repeated, skipped] = (await sitesOf(rows)).map(({ timetables }) => timetables.schedule);
  const after = (timetable, time) => new Date(timetable.nextAfter(Date.parse(time))).toISOString().slice(0, 16);
  expect(after(repeated, '2027-11-07T00:00Z')).toBe('2027-11-07T05:30');
  expect(after(repeated, '2027-11-07T05:30Z')).toBe('2027-11-08T06:30');
  expect(after(skipped, '2027-03-14T00:00Z')).toMatch(/^2027-03-14T07:/);
});

test.skipIf(!hasRedis)('two services on Redis make each firing once', async () => {
  const { url } = await redisServer();
  const sites = await sitesOf(range(6).map((n) => ({ name: `s${n}`, schedule: '0 * * * *' })));
  const starts = [];
  const services = [];
  for (const node of ['a', 'b'])
    services.push(
      await simulate({ ...(await serviceContext(url, { SERVER_MAX_JOBS: 3 })), node }, sites, MINUTE, starts),
    );
  for (let time = SUNDAY; time < SUNDAY + 3 * HOUR; time += 20 * MINUTE)
    await Promise.all(services.map(({ goTo }) => goTo(time)));
  expect(starts.map(({ site, createdAt }) => `${site} ${(createdAt - SUNDAY) / HOUR}`).sort()).toEqual(
    range(6).flatMap((n) => range(3).map((hour) => `s${n} ${hour}`)),
  );
});
