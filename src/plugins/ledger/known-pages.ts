import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { failCrawlOnError } from '../../api/fail-on-error.js';
import { NotConfigured } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import { Site, type KeyRange } from '../../http/url/site.js';
import { addressOf, hostnameOf } from '../../http/url/url.js';
import { restoreRequest, type StoredRequest } from '../../scheduler/stored-request.js';
import { ALL_KEYS } from './entries.js';
import { LedgerMiddleware, ledgerLocation } from './ledger.js';
import type { RecrawlOptions } from './meta.js';
import type { LedgerEntry } from './store/store.js';

/**
 * For how long a missing page is still requested. It may be missing by mistake, and come back without any change to the
 * pages that link to it.
 */
const MISSING_PAGE_RETRY_MS = 30 * 24 * 3600 * 1000;

/**
 * Adds to the start requests the pages that are due for a recrawl. It finds them in the ledger, which records the pages
 * of earlier crawls and when each should be fetched again. Each is requested as it was before. Without this, a page
 * would be reached only when the page that links to it had changed.
 */
export class KnownPagesMiddleware implements SpiderMiddleware {
  /** The requests that originally came from links. They must not get the exemptions of start requests. */
  private readonly linkedRequests = new WeakSet<Request>();

  constructor(private readonly crawler: CrawlerContext) {
    if (ledgerLocation(crawler) === null) throw new NotConfigured();
  }

  async *startRequests(): AsyncIterable<Request> {
    const { crawler } = this;
    const spider = crawler.spider as RecrawlOptions;
    const urlsWithCredentials = crawler.spider.startUrls.filter((url) => URL.canParse(url) && url.includes('@'));
    let skippedCount = 0;
    for await (const entry of this.duePages()) {
      // An entry has no request if that could not be serialized. Such a page is reached through the page that links to
      // it.
      if (entry.request === null || hasBeenMissingTooLong(entry)) continue;
      const restored = restoreRequest(JSON.parse(entry.request) as StoredRequest);
      const known = withCredentials(restored, urlsWithCredentials);
      const hasLostCallback = typeof known.callback === 'string' && !(known.callback in spider);
      if (hasLostCallback) {
        skippedCount += 1;
        continue;
      }
      // The spider's optional `revisit` may replace the request, or return `null` to skip the page.
      const request = spider.revisit ? spider.revisit(known) : known;
      if (!request) continue;
      if (!request.meta.isStartRequest) this.linkedRequests.add(request);
      yield request;
    }
    if (skippedCount > 0) {
      crawler.logger.warn(
        `Known pages that were skipped, as the spider no longer has their callback: ${skippedCount}. Find them anew with -s RECRAWL_FORCE=true.`,
      );
    }
  }

  /**
   * Every request from `startRequests` gets `meta.isStartRequest`. This clears it if the request originally came from a
   * link.
   */
  processRequest(request: Request): Request {
    if (this.linkedRequests.has(request)) request.meta.isStartRequest = false;
    return request;
  }

  private async *duePages(): AsyncIterable<LedgerEntry> {
    const ledger = this.crawler.getComponent(LedgerMiddleware);
    if (!ledger) return;
    for (const range of this.allowedKeyRanges()) {
      // The iterator is driven by hand, so that only errors of the site store fail the crawl.
      const entries = ledger.dueEntries(range)[Symbol.asyncIterator]();
      for (;;) {
        const next = await failCrawlOnError(this.crawler, () => entries.next());
        if (next.done) break;
        yield next.value;
      }
    }
  }

  /** Returns a range of ledger keys for each allowed domain that is not a subdomain of another. */
  private allowedKeyRanges(): KeyRange[] {
    const ranges = this.crawler.spider.allowedDomains
      .map((domain) => new Site(hostnameOf(domain), 'allowedDomains').range)
      .sort((a, b) => (a.from < b.from ? -1 : 1));
    const outermost: KeyRange[] = [];
    for (const range of ranges) {
      const isInsidePrevious = range.from < (outermost.at(-1)?.to ?? '');
      if (!isInsidePrevious) outermost.push(range);
    }
    // Without `allowedDomains`, every known page is eligible.
    return outermost.length > 0 ? outermost : [ALL_KEYS];
  }
}

/**
 * Whether a page had been missing for over `MISSING_PAGE_RETRY_MS` at its last fetch. An entry has no `hash` while its
 * page does not exist, and `changedAt` is then when it went missing. A `nextFetch` of 0, as `--due` sets it, overrides
 * this.
 */
function hasBeenMissingTooLong({ hash, nextFetch, fetchedAt, changedAt }: LedgerEntry): boolean {
  const isMissing = hash === null;
  const isForcedDue = nextFetch <= 0;
  const missingForMs = (fetchedAt ?? 0) - (changedAt ?? 0);
  return isMissing && !isForcedDue && missingForMs > MISSING_PAGE_RETRY_MS;
}

/**
 * Gives a request the credentials of a start URL with its origin, as a link would have had them. The ledger stores no
 * credentials.
 */
function withCredentials(request: Request, startUrls: readonly string[]): Request {
  const startUrl = startUrls.find((url) => addressOf(url).origin === request.address.origin);
  if (startUrl === undefined) return request;
  const { username, password } = new URL(startUrl);
  return request.replace({ url: Object.assign(new URL(request.url), { username, password }) });
}
