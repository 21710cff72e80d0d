import type { CrawlerContext } from '../../api/context.js';
import { Site, SiteSet } from '../../http/url/site.js';
import { addressOf } from '../../http/url/url.js';
import type { RecrawlOptions } from './meta.js';
import type { LedgerEntry } from './store/store.js';

/**
 * A `nextFetch` that has always passed. It is not 0, which means that the page is due whatever the settings say, and so
 * would make it due in a later crawl with a longer interval too.
 */
const LONG_AGO = 1;

/**
 * Decides whether a page is due, which means that a recrawl should fetch it. It reads the page's entry in the ledger,
 * the record of known pages.
 */
export class RecrawlSchedule {
  /**
   * The tags of this crawl's outputs, such as the search index. An entry lists the tags of the outputs that have
   * received its page, so adding an output makes every page due.
   */
  readonly outputTags: string[] = [];
  private readonly secondsBySite: ReadonlyMap<Site, number>;
  private readonly sites: SiteSet;

  constructor(private readonly crawler: CrawlerContext) {
    const bySite = Object.entries(crawler.settings.get('RECRAWL_AFTER_BY_SITE'));
    this.secondsBySite = new Map(bySite.map(([site, seconds]) => [new Site(site, 'RECRAWL_AFTER_BY_SITE'), seconds]));
    this.sites = new SiteSet(this.secondsBySite.keys());
  }

  /** The tags that an entry must have for its page to count as processed: those of the outputs and of the spider. */
  get tags(): string[] {
    return [...this.outputTags, ...((this.crawler.spider as RecrawlOptions).ledgerTags ?? [])];
  }

  /** Returns when a page that was fetched at `fetchedAt` becomes due, in milliseconds since 1970. */
  nextFetch(url: string, fetchedAt: number): number {
    const site = this.secondsBySite.size > 0 ? this.sites.find(addressOf(url)) : undefined;
    const seconds = site ? this.secondsBySite.get(site)! : this.crawler.settings.get('RECRAWL_AFTER');
    // With an interval of 0, the page must be due even by a clock that is behind the one that recorded `fetchedAt`.
    if (seconds === 0) return LONG_AGO;
    return Math.min(Math.round(fetchedAt + seconds * 1000), Number.MAX_SAFE_INTEGER);
  }

  /** Whether the page should be requested now. `lastmod` is the page's date in a sitemap, if one lists it. */
  isDue(entry: LedgerEntry, lastmod?: string): boolean {
    const { fetchedAt, nextFetch, url } = entry;
    // The stored `nextFetch` matters here only if it is 0, which forces a fetch.
    if (fetchedAt === null || nextFetch === 0) return true;
    // The time is computed again, so that a new interval also applies to pages that were fetched under the old one.
    if (this.nextFetch(url, fetchedAt) <= Date.now()) return true;
    // Each value of `lastmod` counts only once, or a date in the future would make the page due in every crawl.
    if (lastmod && lastmod !== entry.lastmod) {
      // The first `lastmod` that is seen for a page has nothing to differ from, so it is compared with the last fetch.
      const hasChangedSinceFetch = entry.lastmod !== null || Date.parse(lastmod) > fetchedAt;
      if (hasChangedSinceFetch) return true;
    }
    const isMissing = entry.hash === null;
    // A page that does not exist has no content that an output could lack.
    return isMissing ? this.crawler.settings.get('RECRAWL_FORCE') : !this.isFullyProcessed(entry);
  }

  /** Whether the entry has all of `tags`, so that this crawl has no use for the same content again. */
  isFullyProcessed({ hash, tags }: LedgerEntry): boolean {
    if (hash === null || this.crawler.settings.get('RECRAWL_FORCE')) return false;
    const entryTags = JSON.parse(tags) as string[];
    return this.tags.every((tag) => entryTags.includes(tag));
  }
}
