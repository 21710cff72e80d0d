import { join } from 'node:path';
import { Crawler, fingerprint, MemoryStatsCollector } from 'tscrapy';
import { onTestFinished } from 'vitest';
import { folder, spiderWith } from '../support/crawling.js';

/** Opens the store that `build` makes, for a crawler that has a feed and is never run. It closes with the test. */
export async function openStore(build, values = {}) {
  const spider = spiderWith({ parsePage() {}, onError() {} });
  const own = new Crawler(spider, {
    settings: { LOG_ENABLED: false, FEEDS: { [join(folder(), 'a.jsonl')]: {} }, ...values },
  });
  const { settings, cookies, logger, signals, engine } = own;
  const stats = new MemoryStatsCollector().openTable('test');
  const crawler = { settings, cookies, logger, signals, engine, spider, stats, fingerprinter: { fingerprint } };
  const store = build(crawler);
  let closing;
  const close = (finished = false) => (closing ??= store.close(finished).then(() => signals.send('engineStopped')));
  await store
    .open(() => {})
    .catch((error) => {
      signals.emit('engineStopped');
      return Promise.reject(error);
    });
  onTestFinished(() => close());
  return { store, crawler, close };
}
