// Lets an output, such as an Elasticsearch index, deal with lost data through the ledger, the record of known pages for
// recrawls. Each entry of the ledger lists the tags of the outputs that have received its page.
//
// An output calls these functions when it opens or closes. The site store is the database that contains the ledger.
import type { CrawlerContext } from '../../api/context.js';
import { pluralize } from '../../base/text/wording.js';
import { ALL_KEYS, entriesIn, pendingTag, withoutTags } from './entries.js';
import { ledgerLocation } from './ledger.js';
import { openSiteStore } from './store/open-store.js';
import type { LedgerEntry, SiteStore } from './store/store.js';

/**
 * Has the next crawl fetch and send again every page of the spider that was delivered to the output `tag`, because that
 * output has lost them.
 */
export async function forgetOutput(crawler: CrawlerContext, tag: string, outputName: string): Promise<void> {
  const count = await scanTagged(crawler, tag, (entries, store) => {
    const fetched = entries.map((entry) => withoutTags(entry, [tag]));
    return store.write({ documents: [], pruned: [], found: [], fetched });
  });
  if (count > 0) {
    crawler.logger.warn(`Since ${outputName} is missing, the ledger has made ${pluralize(count, 'page')} due again.`);
  }
}

/**
 * Counts the pages of the spider whose items were queued on disk for the output `tag`, and are not known to have
 * arrived.
 */
export function countUndelivered(crawler: CrawlerContext, tag: string): Promise<number> {
  return scanTagged(crawler, pendingTag(tag));
}

/**
 * Passes the spider's entries that have `tag` to `onEntries`, in batches, and returns their number.
 * It opens the site store for itself, since outputs open before the ledger does.
 */
async function scanTagged(
  crawler: CrawlerContext,
  tag: string,
  onEntries?: (entries: LedgerEntry[], store: SiteStore) => Promise<void>,
): Promise<number> {
  const location = ledgerLocation(crawler);
  if (location === null) return 0;
  const store = await openSiteStore(location, { create: true });
  let count = 0;
  try {
    for await (const entries of entriesIn(store, crawler.spider.name, ALL_KEYS)) {
      const tagged = entries.filter((entry) => (JSON.parse(entry.tags) as string[]).includes(tag));
      if (tagged.length > 0) await onEntries?.(tagged, store);
      count += tagged.length;
    }
  } finally {
    await store.close();
  }
  return count;
}
