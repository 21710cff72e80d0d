import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { failCrawlOnError } from '../../api/fail-on-error.js';
import { NotConfigured } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import { Site, type KeyRange } from '../../http/url/site.js';
import { addressOf, hostnameOf } from '../../http/url/url.js';
import { restoreRequest, type StoredRequest } from '../../scheduler/stored-request.js';
import { ALL_KEYS } from './entries.js';
import { LedgerMiddleware, ledgerPlace } from './ledger.js';
import type { RecrawlOptions } from './meta.js';
import type { LedgerEntry } from './store/store.js';

/** A page may be missing by mistake, and come back with no change to the pages that link to it. */
const MISSING_RETRIED_MS = 30 * 24 * 3600 * 1000;

/** Asks for the ledger's due pages as they were asked for before, so that none waits for a change to its parent. */
export class KnownPagesMiddleware implements SpiderMiddleware {
  /** Those that were no start requests, and must not get the liberties of one. */
  private readonly linked = new WeakSet<Request>();

  constructor(private readonly crawler: CrawlerContext) {
    if (ledgerPlace(crawler) === null) throw new NotConfigured();
  }

  async *startRequests(): AsyncIterable<Request> {
    const { crawler } = this;
    const spider = crawler.spider as RecrawlOptions;
    const signedIn = crawler.spider.startUrls.flatMap((url) => (URL.canParse(url) && url.includes('@') ? url : []));
    let orphans = 0;
    for await (const entry of this.duePages()) {
      const { request: stored, hash, fetchedAt, changedAt, nextFetch } = entry;
      const givenUp = hash === null && nextFetch > 0 && (fetchedAt ?? 0) - (changedAt ?? 0) > MISSING_RETRIED_MS;
      if (stored === null || givenUp) continue;
      const known = withCredentials(restoreRequest(JSON.parse(stored) as StoredRequest), signedIn);
      if (typeof known.callback === 'string' && !(known.callback in spider)) {
        orphans += 1;
        continue;
      }
      const request = spider.revisit ? spider.revisit(known) : known;
      if (!request) continue;
      if (!request.meta.isStartRequest) this.linked.add(request);
      yield request;
    }
    if (orphans > 0) {
      crawler.logger.warn(
        `Known pages that were skipped, as the spider no longer has their callback: ${orphans}. Find them anew with -s RECRAWL_FORCE=true.`,
      );
    }
  }

  processRequest(request: Request): Request {
    if (this.linked.has(request)) request.meta.isStartRequest = false;
    return request;
  }

  private async *duePages(): AsyncIterable<LedgerEntry> {
    const ledger = this.crawler.getComponent(LedgerMiddleware);
    if (!ledger) return;
    for (const range of this.ranges()) {
      const entries = ledger.due(range)[Symbol.asyncIterator]();
      for (let next; !(next = await failCrawlOnError(this.crawler, () => entries.next())).done;) yield next.value;
    }
  }

  /** One for each allowed domain that lies under no other. */
  private ranges(): KeyRange[] {
    const all = this.crawler.spider.allowedDomains
      .map((domain) => new Site(hostnameOf(domain), 'allowedDomains').range)
      .sort((a, b) => (a.from < b.from ? -1 : 1));
    const outer: KeyRange[] = [];
    for (const range of all) if (range.from >= (outer.at(-1)?.to ?? '')) outer.push(range);
    return outer.length > 0 ? outer : [ALL_KEYS];
  }
}

/** The ledger keeps no password, so a page gets that of a start URL, as a link to it would have. */
function withCredentials(request: Request, starts: readonly string[]): Request {
  const start = starts.find((url) => addressOf(url).origin === request.address.origin);
  if (start === undefined) return request;
  const { username, password } = new URL(start);
  return request.replace({ url: Object.assign(new URL(request.url), { username, password }) });
}
