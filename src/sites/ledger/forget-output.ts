import type { CrawlerContext } from '../../core/context.js';
import { counted } from '../../core/wording.js';
import { openStore } from '../store/open-store.js';
import { ALL_KEYS, entriesIn, withoutTags } from './entries.js';
import { ledgerPlace } from './ledger.js';

/**
 * Makes every page of the spider that was delivered to the output `tag` due again, because that output has lost them.
 * It opens the store for itself, since outputs open before the ledger does.
 */
export async function forgetOutput(crawler: CrawlerContext, tag: string, outputName: string): Promise<void> {
  const place = ledgerPlace(crawler);
  if (place === null) return;
  const store = await openStore(place, { create: true });
  let count = 0;
  try {
    for await (const entries of entriesIn(store, crawler.spider.name, ALL_KEYS)) {
      const delivered = entries.filter((entry) => (JSON.parse(entry.tags) as string[]).includes(tag));
      if (delivered.length === 0) continue;
      const fetched = delivered.map((entry) => withoutTags(entry, [tag]));
      await store.write({ documents: [], pruned: [], found: [], fetched });
      count += fetched.length;
    }
  } finally {
    await store.close();
  }
  if (count > 0)
    crawler.logger.warn(`Since ${outputName} is missing, the ledger has made ${counted(count, 'page')} due again.`);
}
