// The ledger is a record of every page that a spider has seen, kept between crawls in the site store, a SQLite or
// PostgreSQL database. A page is due if it should be fetched again, which `RecrawlSchedule` decides. A page's commit is
// the step in which the scheduler stores all its output, and a `Settle` object stands for that step. A request
// meets the ledger at four points:
//
//   1. When it is scheduled, it is dropped if its page is not due.
//   2. Before its download, a `Visit` begins, and conditional headers are added.
//   3. After its download, it is ignored if its page has not changed.
//   4. After its commit, the page's entry is written, together with the entries of its new links.
//
// An output, such as the search index, has a tag. An entry lists the tags of the outputs that have the page's content.
//
// An exporter sends a page's items later, as records in batches. Until they have arrived, the entry has a pending tag
// in place of the exporter's own, so that a later crawl scrapes the page again if they never do.
import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext, Settle } from '../../api/context.js';
import { failCrawlOnError } from '../../api/fail-on-error.js';
import { andThen, type Awaitable } from '../../base/async/awaitable.js';
import { NotConfigured, UsageError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { WarnOnce } from '../../base/warn-once.js';
import { IgnoreRequest } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { mayLeadToBlock } from '../../http/session-meta.js';
import type { KeyRange } from '../../http/url/site.js';
import { makeDue } from './due-now.js';
import {
  asIfChanged,
  entriesIn,
  isExplicitStartUrl,
  ledgerKeyOf,
  newEntry,
  pendingTag,
  withoutTags,
} from './entries.js';
import { urlOfItem } from './item-url.js';
import type { RecrawlOptions } from './meta.js';
import { RecrawlSchedule } from './schedule.js';
import { openSiteStore } from './store/open-store.js';
import type { LedgerEntry, SiteStore } from './store/store.js';
import { WriteQueue } from './store/write-queue.js';
import { Visit } from './visit.js';

const ENTRY_CACHE_SIZE = 10_000;
/** The keys of `meta` that the ledger sets for one attempt at a page. */
const LEDGER_META_KEYS = ['inLedger', 'ledgerConditions', 'ledgerState'];

/** A page whose earlier items are out of date, because it has changed, moved or gone. */
export interface ReplacedPage {
  readonly request: Request;
  /** The page had an item under its own URL, and this time has produced none, not even one with `gone: true`. */
  readonly withdrawn: boolean;
}

/** Returns the path or URL of the site store that contains the crawl's ledger, or `null` if the crawl has no ledger. */
export const ledgerLocation = ({ settings }: CrawlerContext): string | null =>
  settings.get('LEDGER') ?? settings.get('SEARCH_INDEX');

/**
 * Records each page in `LEDGER`, so that a recrawl requests only the pages that are due and scrapes only those that
 * changed.
 */
export class LedgerMiddleware implements DownloaderMiddleware {
  private readonly schedule: RecrawlSchedule;
  private store!: SiteStore;
  private writes!: WriteQueue;
  /** Saves lookups, since most links of a site repeat on every page. `null` says that the ledger had no entry. */
  private readonly entryCache = new LruCache<string, LedgerEntry | null>(ENTRY_CACHE_SIZE);
  private readonly visitsByCommit = new WeakMap<Settle, Visit>();
  private readonly visitsByReplacedPage = new WeakMap<ReplacedPage, Visit>();
  private readonly outputFlushes: (() => Promise<void>)[] = [];
  private readonly replacedPageListeners: ((page: ReplacedPage) => unknown)[] = [];
  /** One error serves for all requests, since making a stack trace for each link would be slow. */
  private readonly notDueError = new IgnoreRequest('RECRAWL_AFTER has not passed, and --due does not name it', {
    reason: 'not due',
  });
  private readonly unstorableWarning = new WarnOnce((message) => this.crawler.logger.warn(message));

  constructor(private readonly crawler: CrawlerContext) {
    if (ledgerLocation(crawler) === null) {
      if (crawler.settings.get('RECRAWL_NOW').length === 0) throw new NotConfigured();
      throw new UsageError('--due (RECRAWL_NOW) needs a ledger. Name one with --index or -s LEDGER=….');
    }
    this.schedule = new RecrawlSchedule(crawler);
    const { engine, signals } = crawler;
    // This runs before the duplicate filter. Otherwise a link to a page that is not due would enter the seen set, and a
    // sitemap's later request for the same page, which may make it due, would be dropped as a duplicate.
    signals.connect('requestScheduled', (request) => this.dropUnlessDue(request));
    signals.connect('requestDropped', (request, reason) => {
      // A link that was filtered out must not become a known page. A duplicate is still crawled, through its twin.
      if (reason !== 'duplicate') this.currentVisit?.newLinks.delete(request);
    });
    signals.connect('itemScraped', (item, response) => {
      this.currentVisit?.recordItem(urlOfItem(item, response), item.gone === true);
    });
    signals.connect('spiderError', () => this.currentVisit?.markIncomplete());
    signals.connect('itemError', () => this.currentVisit?.markIncomplete());
    signals.connect('itemDropped', () => {
      // While the crawl closes, an item may be dropped for exceeding a limit, and not by a pipeline's decision.
      if (engine.status().state === 'closing') this.currentVisit?.markIncomplete();
    });
  }

  async openSpider(): Promise<void> {
    this.store = await openSiteStore(ledgerLocation(this.crawler)!, { create: true });
    this.writes = new WriteQueue(this.store);
    try {
      await makeDue(this.crawler, this.store);
    } catch (error) {
      await this.store.close();
      throw error;
    }
  }

  async closeSpider(): Promise<void> {
    // Outputs close after the ledger, so they must deliver their last batches now for the ledger to record them.
    await Promise.all(this.outputFlushes.map((flush) => flush()));
    await this.writes.close();
  }

  /**
   * Registers an output. Call it from the output's `openSpider`. A page counts as changed until it has been scraped in
   * a crawl with this `tag`. `onReplaced` runs when a page's new items are stored, and the page counts as fetched only
   * if it succeeds.
   */
  addOutput(tag: string, onReplaced?: (page: ReplacedPage) => unknown): void {
    this.schedule.outputTags.push(tag);
    if (onReplaced) this.replacedPageListeners.push(onReplaced);
  }

  /** @internal Has `flush` called before the ledger closes. `flush` must deliver what it can, and must never reject. */
  beforeClose(flush: () => Promise<void>): void {
    this.outputFlushes.push(flush);
  }

  /**
   * @internal Keeps a page from counting as delivered to the output `tag` until the returned function is called. That
   * page is the argument `replaced`, or without it the page on whose behalf the calling code runs.
   */
  expectDelivery(tag: string, replaced?: ReplacedPage): (() => void) | undefined {
    const visit = replaced ? this.visitsByReplacedPage.get(replaced) : this.currentVisit;
    return visit?.pendingRecords.add(tag);
  }

  /** @internal Yields the entries of this spider that are due, in a range of keys. */
  async *dueEntries(range: KeyRange): AsyncIterable<LedgerEntry> {
    for await (const entries of entriesIn(this.store, this.crawler.spider.name, range)) {
      for (const entry of entries) {
        if (!this.schedule.isDue(entry)) continue;
        this.entryCache.set(entry.key, entry);
        yield entry;
      }
    }
  }

  /** Begins the visit of a page, and adds conditional headers if the ledger has validators for it. */
  async processRequest(request: Request): Promise<void> {
    const { engine, settings } = this.crawler;
    const settle = engine.currentSettle();
    // A direct download, which is made outside the queue, is no visit. It lacks `inLedger`, or has copied that from a
    // page whose visit has already begun.
    if (!request.meta.inLedger || !settle || this.visitsByCommit.has(settle)) return;
    const fresh = this.newEntryFor(request);
    const stored = await failCrawlOnError(this.crawler, () => this.store.find(fresh.spider, fresh.key));
    // The stored entry gets this attempt's request, so that the next crawl repeats the latest form of it.
    let before = { ...(stored ?? fresh), request: fresh.request };
    // A failed page that `--retry-failed` has queued again must be scraped: this crawl lacks its output, whatever
    // another crawl has recorded since.
    if (request.meta.retriedFailure) before = { ...asIfChanged(before), status: null };
    const visit = new Visit(request, before, this.schedule);
    // There are no conditional headers in two cases: the HTTP cache would store a 304 as if it were the page, and the
    // scripts of a rendered page may load new content into unchanged HTML.
    const isRendered = request.meta.render ?? settings.get('RENDER');
    if (!settings.get('HTTPCACHE_ENABLED') && !isRendered) visit.addConditionalHeaders();
    this.visitsByCommit.set(settle, visit);
    settle.after((isComplete) => failCrawlOnError(this.crawler, () => this.recordVisit(visit, isComplete)));
  }

  /**
   * Compares the response with the ledger, and ignores it unless it tells the spider something new. The messages of the
   * `IgnoreRequest` errors are clauses about the request, which the log names before them.
   */
  processResponse(request: Request, response: Response): Response {
    const { currentVisit: visit, crawler } = this;
    if (visit?.request !== request) return response;
    visit.recordResponse(response);
    const { outcome, before } = visit;
    if (outcome === 'unchanged') throw new IgnoreRequest('it has not changed', { reason: outcome, succeeded: true });
    // An earlier crawl has already reported this status, so it is no new failure.
    if (outcome === 'missing' && before.status === response.status && !isExplicitStartUrl(request)) {
      throw new IgnoreRequest(`its status is still ${response.status}`, { reason: 'still missing', succeeded: true });
    }
    if (outcome === 'new' || outcome === 'changed' || outcome === 'gone') request.meta.ledgerState = outcome;
    if (outcome !== 'gone') return response;

    crawler.logger.info({ gone: before.url }, `${before.url} is gone (${response.status}).`);
    if (!(crawler.spider as RecrawlOptions).handleGone) {
      throw new IgnoreRequest(`its status is ${response.status}`, { reason: outcome, succeeded: true });
    }
    // Lets the 404 or 410 reach the callback.
    request.meta.handleHttpstatusAll = true;
    return response;
  }

  /** The visit of the page on whose behalf the calling code runs. */
  private get currentVisit(): Visit | undefined {
    const settle = this.crawler.engine.currentSettle();
    return settle && this.visitsByCommit.get(settle);
  }

  /** Throws for a request whose page is not due. If the page is new, it is noted as a link of the current page. */
  private dropUnlessDue(request: Request): Awaitable<void> {
    const { meta, address } = request;
    const parent = this.currentVisit;
    removeLedgerMarks(request);
    // A session's temporary redirect may lead to a login page, which must not become a known page. Without an outcome
    // the visit records nothing, and its page stays due.
    if (!mayLeadToBlock(request)) parent?.recordIfRedirect(request);
    const bypassesLedger = request.method !== 'GET' || !address.isWeb || request.dontFilter || meta.dontLedger;
    if (bypassesLedger) return;
    meta.inLedger = true;
    // A repeat, such as a retry, was found due when it was first scheduled.
    if (request.isRepeat) return;

    const key = ledgerKeyOf(this.crawler, request);
    const cached = this.entryCache.get(key);
    // `andThen` stays synchronous if the entry is cached.
    return andThen(cached !== undefined ? cached : this.lookUpEntry(key), (entry) => {
      if (parent && !entry?.request) parent.newLinks.set(request, this.newEntryFor(request, parent));
      if (!entry || this.schedule.isDue(entry, meta.lastmod)) return;
      // A start URL that was missing is requested in every crawl, due or not.
      const isMissingStartPage = entry.hash === null && isExplicitStartUrl(request);
      if (!isMissingStartPage) throw this.notDueError;
    });
  }

  /** If the lookup fails, the crawl fails and this returns `null`, so that the request is queued for the next run. */
  private async lookUpEntry(key: string): Promise<LedgerEntry | null> {
    const { crawler } = this;
    const [lookup] = await Promise.allSettled([
      failCrawlOnError(crawler, () => this.store.find(crawler.spider.name, key)),
    ]);
    return lookup.status === 'fulfilled' ? this.entryCache.set(key, lookup.value ?? null) : null;
  }

  private newEntryFor(request: Request, parent?: Visit): LedgerEntry {
    return newEntry(this.crawler, request, (reason) => {
      // A request that cannot be stored can be reached only through its parent, so the parent must be scraped every
      // time.
      parent?.markIncomplete();
      this.unstorableWarning.warn(
        `The ledger cannot keep ${request.toString()}: ${reason}. Pages that give such requests are scraped in every crawl.`,
        'unstorable request',
      );
    });
  }

  /**
   * Writes a page's entry after its commit. Its new links are written with it: if the crawl were cut short before it
   * reached them, the page would count as unchanged from then on, and they would never be found again.
   */
  private async recordVisit(visit: Visit, isCommitComplete: boolean): Promise<void> {
    const { engine, stats } = this.crawler;
    const { request, before, outcome } = visit;
    // There is no outcome after a failure that may be temporary. The entry then stays as it was.
    if (!outcome || engine.signal.aborted) return;
    const found = [...visit.newLinks.values()];
    if (visit.isIncomplete || !isCommitComplete) {
      // Some of the page's new items may be stored, so even its old content must count as a change next time.
      await this.writes.write({ found, fetched: [asIfChanged(before)] });
      return;
    }
    const page = { request, withdrawn: before.hasItem === 1 && !visit.ownItem };
    this.visitsByReplacedPage.set(page, visit);
    if (visit.replacesOldItems) await Promise.all(this.replacedPageListeners.map((listener) => listener(page)));

    const after = visit.updatedEntry();
    const { pendingRecords } = visit;
    if (pendingRecords.tags.length === 0) {
      await this.writes.write({ found, fetched: [after] });
    } else {
      const written = this.writes.write({ found, fetched: [entryUntilDelivery(before, after, pendingRecords.tags)] });
      // A closure would keep the whole visit in memory until the delivery.
      pendingRecords.onAllDelivered(this.recordDelivery.bind(this, after));
      await written;
    }
    for (const entry of found) this.entryCache.set(entry.key, entry);
    stats.incValue(`ledger/${outcome}`);
  }

  /** Writes a page's final entry. If that fails, the crawl fails and the page stays due. */
  private recordDelivery(entry: LedgerEntry): void {
    void Promise.allSettled([failCrawlOnError(this.crawler, () => this.writes.write({ fetched: [entry] }))]);
  }
}

/**
 * Removes what the ledger has set for another attempt, which a retry, a redirect or a copy of a page's `meta` inherits.
 */
function removeLedgerMarks({ meta, headers }: Request): void {
  if (meta.ledgerConditions) headers.delete('If-None-Match', 'If-Modified-Since');
  if (!meta.inLedger) return;
  for (const key of LEDGER_META_KEYS) delete meta[key];
}

/**
 * Returns the entry that a page has until its records reach the outputs with `tags`. If they never do, this entry makes
 * the next crawl send them again.
 */
function entryUntilDelivery(before: LedgerEntry, after: LedgerEntry, tags: readonly string[]): LedgerEntry {
  // The output may have the old item or the new one, and must be told if the page later produces none.
  const hasItem = before.hasItem || after.hasItem;
  // A page's removal is sent only by a crawl that sees the page disappear, so the entry must still say that it exists.
  const isGone = after.hash === null;
  const entry = isGone ? asIfChanged(before) : { ...withoutTags(after, tags), hasItem };
  const keptTags = JSON.parse(entry.tags) as string[];
  return { ...entry, tags: JSON.stringify([...keptTags, ...tags.map(pendingTag)]) };
}
