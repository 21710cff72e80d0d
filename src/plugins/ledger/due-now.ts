import type { CrawlerContext } from '../../api/context.js';
import { Request } from '../../http/request.js';
import { Site } from '../../http/url/site.js';
import { addressOf, redact } from '../../http/url/url.js';
import { entriesIn, keyOf } from './entries.js';
import type { LedgerEntry, SiteStore } from './store/store.js';

/** Marks what `RECRAWL_NOW` names in the ledger itself, so that it stays due though this crawl be cut short. */
export async function makeDue(crawler: CrawlerContext, store: SiteStore): Promise<void> {
  const { logger, settings, spider } = crawler;
  for (const target of settings.get('RECRAWL_NOW')) {
    let count = 0;
    for await (const entries of entriesOf(crawler, store, target)) {
      const fetched = entries.map((entry) => ({ ...entry, nextFetch: 0 }));
      await store.write({ documents: [], pruned: [], found: [], fetched });
      count += entries.length;
    }
    const named = `${redact(target)}.${/^https?:\/\/[^/]+\/?$/i.test(target) ? ' For its whole site, leave off the scheme.' : ''}`;
    if (count > 0) logger.info(`${count} page${count === 1 ? ' is' : 's are'} due now for ${named}`);
    else logger.warn(`The ledger has no page of spider "${spider.name}" to make due for ${named}`);
  }
}

async function* entriesOf(crawler: CrawlerContext, store: SiteStore, target: string): AsyncIterable<LedgerEntry[]> {
  const { name } = crawler.spider;
  if (/^https?:\/\//i.test(target) && URL.canParse(target)) {
    const entry = await store.find(name, keyOf(crawler, new Request(target)));
    if (entry) yield [entry];
    return;
  }
  const site = new Site(target, '--due (RECRAWL_NOW)');
  for await (const entries of entriesIn(store, name, site.range)) {
    yield entries.filter(({ url }) => site.covers(addressOf(url)));
  }
}
