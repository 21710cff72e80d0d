import type { CrawlerContext } from '../../api/context.js';
import { Site, SiteSet } from '../../http/url/site.js';
import { addressOf } from '../../http/url/url.js';
import type { RecrawlOptions } from './meta.js';
import type { LedgerEntry } from './store/store.js';

/** Says when a page is due, and whether what was made of it still serves. */
export class Schedule {
  /** The tags that this crawl's outputs ask for. */
  readonly outputTags: string[] = [];
  private readonly intervals: ReadonlyMap<Site, number>;
  private readonly sites: SiteSet;

  constructor(private readonly crawler: CrawlerContext) {
    const bySite = Object.entries(crawler.settings.get('RECRAWL_AFTER_BY_SITE'));
    this.intervals = new Map(bySite.map(([site, seconds]) => [new Site(site, 'RECRAWL_AFTER_BY_SITE'), seconds]));
    this.sites = new SiteSet(this.intervals.keys());
  }

  get tags(): string[] {
    return [...this.outputTags, ...((this.crawler.spider as RecrawlOptions).ledgerTags ?? [])];
  }

  nextFetch(url: string, fetchedAt: number): number {
    const site = this.intervals.size > 0 ? this.sites.find(addressOf(url)) : undefined;
    const seconds = site ? this.intervals.get(site)! : this.crawler.settings.get('RECRAWL_AFTER');
    // With 0 it is due even by a clock that is behind the one that recorded it.
    return seconds === 0 ? 1 : Math.min(Math.round(fetchedAt + seconds * 1000), Number.MAX_SAFE_INTEGER);
  }

  /** It goes by this crawl's settings, so that a new interval holds for pages that were fetched under the old one. */
  isDue(entry: LedgerEntry, lastmod?: string): boolean {
    const { fetchedAt, nextFetch, url } = entry;
    if (fetchedAt === null || nextFetch === 0 || this.nextFetch(url, fetchedAt) <= Date.now()) return true;
    // Each value counts once, or a date in the future would make the page due in every crawl.
    if (lastmod && lastmod !== entry.lastmod && (entry.lastmod !== null || Date.parse(lastmod) > fetchedAt)) {
      return true;
    }
    return entry.hash === null ? this.crawler.settings.get('RECRAWL_FORCE') : !this.serves(entry);
  }

  /** Whether the page's content has been put to every use that this crawl has for it. */
  serves({ hash, tags }: LedgerEntry): boolean {
    if (hash === null || this.crawler.settings.get('RECRAWL_FORCE')) return false;
    const had = JSON.parse(tags) as string[];
    return this.tags.every((tag) => had.includes(tag));
  }
}
