import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { crawl, Request, Spider } from 'tscrapy';
import { expect, test } from 'vitest';
import { ROOT, start } from '../support/command.js';
import { collect, prepare, run, until } from '../support/crawling.js';
import { hang, links, site } from '../support/site.js';

const settings = { LOG_ENABLED: false };
const endless = () => site({ '*': ({ path }) => links(`${path}a`, `${path}b`) });
const callback = (response) => [{ url: response.url }, ...response.followAll(response.css('a'))];

test('crawl() takes a spider class and its arguments', async () => {
  const { url } = await site({ '/2': '<h1>Two</h1>' });
  class Pages extends Spider {
    page = 0;
    startRequests = () => new Request(`${url}/${this.page + 1}`);
    parse = (response) => ({ title: response.css('h1::text').get() });
  }
  expect(await collect(crawl(Pages, { settings, args: { page: '1' } }))).toEqual([{ title: 'Two' }]);
});

test('crawl() needs no class, and many run at once without sharing anything', async () => {
  const { url, requests } = await site({ '/': links('/a'), '/a': '' });
  const all = await Promise.all([url, [url], new Request(url)].map((s) => collect(crawl(s, { callback, settings }))));
  expect([...all.map(({ length }) => length), requests.length]).toEqual([2, 2, 2, 6]);
});

test('a slow loop slows the crawl, and break stops it', async () => {
  const { url, requests } = await endless();
  let taken = 0;
  const limits = { ...settings, SCRAPER_SLOT_MAX_ACTIVE_COUNT: 4, CONCURRENT_REQUESTS: 4 };
  for await (const item of crawl(url, { callback, settings: limits })) {
    expect(item.url).toContain(url);
    await new Promise((resolve) => setTimeout(resolve, 20));
    if (++taken === 20) break;
  }
  expect(requests.length).toBeLessThanOrEqual(20 + 8);
});

test('an aborted signal ends the loop with its reason', async () => {
  const { url, requests } = await site({ '/': hang });
  const controller = new AbortController();
  const items = collect(crawl(url, { callback, settings, signal: controller.signal }));
  await until(() => requests.length === 1);
  controller.abort(new Error('enough'));
  await expect(items).rejects.toThrow('enough');
});

test('the library leaves no handle open and installs no process handler', async () => {
  const { url } = await endless();
  const program = `
    const { crawl } = await import('${pathToFileURL(join(ROOT, 'dist/index.js'))}');
    const before = process.eventNames().join();
    const callback = (response) => [{}, ...response.followAll(response.css('a'))];
    let count = 0;
    for await (const item of crawl('${url}', { callback })) if (++count === 30) break;
    const timers = process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout');
    console.log(count, process.eventNames().join() === before, timers.length);`;
  const { code, stdout } = await start(process.execPath, ['--input-type=module', '-e', program]).done;
  expect([code, stdout]).toEqual([0, '30 true 0\n']);
});

test('return() stops a crawl that has yet to give an item', async () => {
  const { url, requests } = await site({ '/': hang });
  const items = crawl(url, { callback, settings });
  const first = items.next();
  await until(() => requests.length === 1);
  await items.return();
  expect((await first).done).toBe(true);
});

test('an abort does not wait for opened()', async () => {
  const { crawler, done } = prepare({ opened: () => new Promise(() => crawler.engine.abort('enough')) });
  expect((await done()).reason).toBe('enough');
});

test('a Crawler runs once', async () => {
  const { crawler } = await run({ startRequests: () => [] });
  await expect(crawler.run()).rejects.toThrow('runs once');
});

test('a spider that cannot open fails the run, and what had opened is closed', async () => {
  const events = [];
  const pipeline = { openSpider: () => events.push('open'), closeSpider: () => events.push('close') };
  const { done } = prepare({ opened: () => Promise.reject(new Error('no key')) }, { ITEM_PIPELINES: [pipeline] });
  await expect(done()).rejects.toThrow('opened() of spider "test" failed: no key');
  expect(events).toEqual(['open', 'close']);
});
