import { MemoryScheduler } from 'tscrapy';
import { expect, test } from 'vitest';
import { range, run } from '../support/crawling.js';
import { links, site } from '../support/site.js';

const REQUIRED_METHODS = [
  ...['open', 'close'],
  ...['enqueue', 'lease', 'stage', 'settle', 'giveBack'],
  ...['acquire', 'claimSend', 'release', 'pause', 'setDelay', 'setConcurrency'],
  ...['takeItems', 'confirmItems'],
];

/** A user's scheduler that has none of the optional members. */
class MinimalScheduler {
  durable = false;
  holdsOutput = false;

  constructor(crawler) {
    const inner = new MemoryScheduler(crawler);
    for (const name of REQUIRED_METHODS) this[name] = inner[name].bind(inner);
  }
}

test('a scheduler with only the required members runs a crawl, its quota and its close', async () => {
  const { url } = await site({ '/': links(...range(40).map((n) => `/${n}`)), '*': '' });
  const all = await run({ startUrls: [url] }, { SCHEDULER: MinimalScheduler });
  expect(all).toMatchObject({ reason: 'finished', incomplete: false, status: { items: 41, deadLetters: 0 } });

  const limited = await run({ startUrls: [url] }, { SCHEDULER: MinimalScheduler, CLOSESPIDER_ITEMCOUNT: 7 });
  expect(limited).toMatchObject({ reason: 'closespider_itemcount', status: { items: 7 } });
});

test("a subclass's overrides of a built-in scheduler are called", async () => {
  const settled = [];
  class WatchedScheduler extends MemoryScheduler {
    settle(lease, output) {
      if (lease.request) settled.push(lease.request.url);
      return super.settle(lease, output);
    }
  }
  await run({ startUrls: ['data:,a'], parse: () => ({}) }, { SCHEDULER: WatchedScheduler });
  expect(settled).toEqual(['data:,a']);
});

test("a subclass's overrides of MemoryScheduler's protected methods are called", async () => {
  const called = new Set();
  class WatchedScheduler extends MemoryScheduler {
    grant(permit) {
      called.add('grant');
      return super.grant(permit);
    }

    free(permit, answered) {
      called.add('free');
      super.free(permit, answered);
    }

    holdUntil(host, time) {
      called.add('holdUntil');
      super.holdUntil(host, time);
    }
  }
  function parse() {
    return this.crawler.hosts.pause('other.test', 1);
  }
  await run({ startUrls: ['data:,a'], parse }, { SCHEDULER: WatchedScheduler });
  expect([...called].sort()).toEqual(['free', 'grant', 'holdUntil']);
});
