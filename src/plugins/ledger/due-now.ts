import type { CrawlerContext } from '../../api/context.js';
import { Request } from '../../http/request.js';
import { Site } from '../../http/url/site.js';
import { addressOf, redact } from '../../http/url/url.js';
import { entriesIn, ledgerKeyOf } from './entries.js';
import type { LedgerEntry, SiteStore } from './store/store.js';

/** A URL that has nothing after its host. The user may have meant the whole site. */
const HOME_PAGE_URL = /^https?:\/\/[^/]+\/?$/i;

/**
 * Makes the pages and sites in `RECRAWL_NOW` (`--due`) due, so that the next crawl fetches them however recently they
 * were fetched. It writes that to the ledger, the record of known pages, so that they stay due even if this crawl is
 * cut short.
 */
export async function makeDue(crawler: CrawlerContext, store: SiteStore): Promise<void> {
  const { logger, settings, spider } = crawler;
  for (const target of settings.get('RECRAWL_NOW')) {
    let count = 0;
    for await (const entries of entriesOf(crawler, store, target)) {
      // A `nextFetch` of 0 makes a page due whatever the settings say. Entries in `fetched` replace the stored ones.
      const fetched = entries.map((entry) => ({ ...entry, nextFetch: 0 }));
      await store.write({ documents: [], pruned: [], found: [], fetched });
      count += entries.length;
    }
    const hint = HOME_PAGE_URL.test(target) ? ' For its whole site, leave off the scheme.' : '';
    const ending = `${redact(target)}.${hint}`;
    if (count > 0) logger.info(`${count} page${count === 1 ? ' is' : 's are'} due now for ${ending}`);
    else logger.warn(`The ledger has no page of spider "${spider.name}" to make due for ${ending}`);
  }
}

/** Yields the entries that `target` names, in batches: one page if it has a scheme, and otherwise a whole site. */
async function* entriesOf(crawler: CrawlerContext, store: SiteStore, target: string): AsyncIterable<LedgerEntry[]> {
  const { name } = crawler.spider;
  if (/^https?:\/\//i.test(target) && URL.canParse(target)) {
    const entry = await store.find(name, ledgerKeyOf(crawler, new Request(target)));
    if (entry) yield [entry];
    return;
  }
  const site = new Site(target, '--due (RECRAWL_NOW)');
  for await (const entries of entriesIn(store, name, site.range)) {
    // The range of keys covers the site's domain. A site may also be limited to a port or a path.
    yield entries.filter(({ url }) => site.covers(addressOf(url)));
  }
}
