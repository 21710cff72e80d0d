import { DontCloseSpider, IgnoreRequest, Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { prepare } from '../support/crawling.js';
import { links, site } from '../support/site.js';

test('a crawl sends its signals in order', async () => {
  const { url } = await site({ '/': 'hello' });
  const { crawler, done } = prepare({ startUrls: [url] }, { ROBOTSTXT_OBEY: false });
  const expected = `statsSpiderOpened spiderOpened engineStarted requestScheduled schedulerEmpty
    requestReachedDownloader headersReceived bytesReceived responseDownloaded requestLeftDownloader responseReceived
    itemScraped spiderIdle spiderClosed statsSpiderClosing statsSpiderClosed engineStopped`.split(/\s+/);
  const heard = new Set();
  for (const name of expected) crawler.signals.connect(name, () => heard.add(name));
  await done();
  expect([...heard]).toEqual(expected);
});

test('a handler that fails harms no other, and one that is disconnected hears no more', async () => {
  const { url } = await site({ '/': links('/a'), '/a': '' });
  const { crawler, done } = prepare({ startUrls: [url] });
  let always = 0;
  let once = 0;
  crawler.signals.connect('itemScraped', () => Promise.reject(new Error('late')));
  crawler.signals.connect('itemScraped', () => null.field);
  const disconnect = crawler.signals.connect('itemScraped', () => {
    once++;
    return disconnect();
  });
  crawler.signals.connect('itemScraped', () => always++);
  const { errors, items } = await done();
  expect([always, once, items.length, errors.length]).toEqual([2, 1, 2, 4]);
  expect(errors).toContain('A handler of itemScraped failed: late');
});

test('a misspelt signal is refused', () => {
  expect(() => prepare({}).crawler.signals.connect('item_scraped', () => {})).toThrow('Did you mean itemScraped?');
});

test('requestScheduled can refuse a request', async () => {
  const { url } = await site({ '/': links('/a') });
  const { crawler, done } = prepare({ startUrls: [url] });
  crawler.signals.connect('requestScheduled', async (request) => {
    if (request.url.endsWith('/a')) throw new IgnoreRequest('no', { reason: 'mine' });
  });
  expect((await done()).drops).toEqual([['/a', 'mine']]);
});

test('spiderIdle can add work, or keep the crawl open', async () => {
  const { url, paths } = await site({ '*': '' });
  const { crawler, done } = prepare({ startUrls: [url] });
  let idles = 0;
  crawler.signals.connect('spiderIdle', () => {
    idles += 1;
    if (idles === 1) throw new DontCloseSpider();
    if (idles === 2) void crawler.engine.crawl(new Request(`${url}/more`));
  });
  expect((await done()).reason).toBe('finished');
  expect([idles, paths()]).toEqual([3, ['/', '/more']]);
});
