import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext, Settle } from '../../api/context.js';
import { failCrawlOnError } from '../../api/fail-on-error.js';
import { andThen, type Awaitable } from '../../base/async/awaitable.js';
import { NotConfigured, UsageError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { IgnoreRequest } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import type { KeyRange } from '../../http/url/site.js';
import { makeDue } from './due-now.js';
import { asIfChanged, entriesIn, isAskedFor, keyOf, newEntry, pendingTag, withoutTags } from './entries.js';
import { urlOfItem } from './item-url.js';
import type { RecrawlOptions } from './meta.js';
import { Schedule } from './schedule.js';
import { openStore } from './store/open-store.js';
import type { LedgerEntry, SiteStore } from './store/store.js';
import { WriteQueue } from './store/write-queue.js';
import { Visit } from './visit.js';

/** A page whose earlier items are out of date, because it has changed, moved or gone. */
export interface ReplacedPage {
  readonly request: Request;
  /** It had an item under its own URL, and this time gave none, not even one that says it is gone. */
  readonly withdrawn: boolean;
}

/** The store of a crawl's ledger, if it has one. */
export const ledgerPlace = ({ settings }: CrawlerContext): string | null =>
  settings.get('LEDGER') ?? settings.get('SEARCH_INDEX');

/** Remembers each page in `LEDGER`, so that only what is due is asked for, and only what has changed is scraped. */
export class LedgerMiddleware implements DownloaderMiddleware {
  private readonly schedule: Schedule;
  private store!: SiteStore;
  private writes!: WriteQueue;
  /** Most links of a site repeat on every page. `null` says that the ledger had no entry. */
  private readonly recent = new LruCache<string, LedgerEntry | null>(10_000);
  private readonly visits = new WeakMap<Settle, Visit>();
  private readonly replacing = new WeakMap<ReplacedPage, Visit>();
  private readonly flushes: (() => Promise<void>)[] = [];
  private readonly listeners: ((page: ReplacedPage) => unknown)[] = [];
  private readonly notDue = new IgnoreRequest('RECRAWL_AFTER has not passed, and --due does not name it', {
    reason: 'not due',
  });
  private warned = false;

  constructor(private readonly crawler: CrawlerContext) {
    if (ledgerPlace(crawler) === null) {
      if (crawler.settings.get('RECRAWL_NOW').length === 0) throw new NotConfigured();
      throw new UsageError('--due (RECRAWL_NOW) needs a ledger. Name one with --index or -s LEDGER=….');
    }
    this.schedule = new Schedule(crawler);
    const { engine, signals } = crawler;
    const spoil = (): unknown => this.visit && (this.visit.spoiled = true);
    // Before the duplicate filter, so that a link to a page that is not due cannot shut out a sitemap's word that it is.
    signals.connect('requestScheduled', (request) => this.admit(request));
    signals.connect('requestDropped', (request, reason) => reason !== 'duplicate' && this.visit?.found.delete(request));
    signals.connect('itemScraped', (item, response) => this.visit?.gave(urlOfItem(item, response), item.gone === true));
    signals.connect('spiderError', spoil);
    signals.connect('itemError', spoil);
    // An item that is dropped by then may be one past a limit, which no pipeline has judged.
    signals.connect('itemDropped', () => engine.status().state === 'closing' && spoil());
  }

  async openSpider(): Promise<void> {
    this.store = await openStore(ledgerPlace(this.crawler)!, { create: true });
    this.writes = new WriteQueue(this.store);
    await makeDue(this.crawler, this.store).catch(async (error: unknown) => {
      await this.store.close();
      throw error;
    });
  }

  async closeSpider(): Promise<void> {
    // The outputs close after the ledger, which would so never hear of their last batches.
    await Promise.all(this.flushes.map((flush) => flush()));
    await this.writes.close();
  }

  /**
   * Tells the ledger of an output, from its `openSpider`. Pages that have not been through a crawl with this `tag` count
   * as changed. `onReplaced` runs once a page's new items are stored, and must succeed for it to count as fetched.
   */
  addOutput(tag: string, onReplaced?: (page: ReplacedPage) => unknown): void {
    this.schedule.outputTags.push(tag);
    if (onReplaced) this.listeners.push(onReplaced);
  }

  /** @internal Has `flush` called before the ledger closes. It must deliver what it can, and never reject. */
  beforeClose(flush: () => Promise<void>): void {
    this.flushes.push(flush);
  }

  /**
   * @internal Keeps a page from counting as delivered to the output `tag` until the returned function is called. The
   * page is `replaced`, or else the one on whose behalf the calling code runs.
   */
  expectDelivery(tag: string, replaced?: ReplacedPage): (() => void) | undefined {
    const visit = replaced ? this.replacing.get(replaced) : this.visit;
    return visit?.pending.add(tag);
  }

  /** @internal The entries of this spider that are due, in a range of keys. */
  async *due(range: KeyRange): AsyncIterable<LedgerEntry> {
    for await (const entries of entriesIn(this.store, this.crawler.spider.name, range)) {
      for (const entry of entries) if (this.schedule.isDue(entry)) yield this.recent.set(entry.key, entry)!;
    }
  }

  async processRequest(request: Request): Promise<void> {
    const { engine, settings } = this.crawler;
    const settle = engine.currentSettle();
    // A side trip has not come through the queue, or else has only a copy of its page's meta.
    if (!request.meta.inLedger || !settle || this.visits.has(settle)) return;
    const fresh = this.entryFor(request);
    const known = await failCrawlOnError(this.crawler, () => this.store.find(fresh.spider, fresh.key));
    const before = { ...(known ?? fresh), request: fresh.request };
    // The crawl lacks this page's output, whatever another crawl has told the ledger since.
    if (request.meta.retriedFailure) Object.assign(before, asIfChanged(before), { status: null });
    const visit = new Visit(request, before, this.schedule);
    // The cache would keep a 304 as if it were the page, and scripts may fetch news into a page that is unchanged.
    const rendered = request.meta.render ?? settings.get('RENDER');
    if (!settings.get('HTTPCACHE_ENABLED') && !rendered) visit.addConditions();
    this.visits.set(settle, visit);
    settle.after((whole) => failCrawlOnError(this.crawler, () => this.record(visit, whole)));
  }

  processResponse(request: Request, response: Response): Response {
    const { visit, crawler } = this;
    if (visit?.request !== request) return response;
    visit.answered(response);
    const { verdict, before } = visit;
    if (verdict === 'unchanged') throw new IgnoreRequest('it has not changed', { reason: verdict, succeeded: true });
    if (verdict === 'missing' && before.status === response.status && !isAskedFor(request)) {
      throw new IgnoreRequest(`its status is still ${response.status}`, { reason: 'still missing', succeeded: true });
    }
    if (verdict === 'new' || verdict === 'changed' || verdict === 'gone') request.meta.ledgerState = verdict;
    if (verdict !== 'gone') return response;
    crawler.logger.info({ gone: before.url }, `${before.url} is gone (${response.status}).`);
    if (!(crawler.spider as RecrawlOptions).handleGone) {
      throw new IgnoreRequest(`its status is ${response.status}`, { reason: verdict, succeeded: true });
    }
    request.meta.handleHttpstatusAll = true;
    return response;
  }

  /** That of the page on whose behalf the calling code runs. */
  private get visit(): Visit | undefined {
    const settle = this.crawler.engine.currentSettle();
    return settle && this.visits.get(settle);
  }

  private admit(request: Request): Awaitable<void> {
    const { meta, address } = request;
    const { visit } = this;
    // A retry, a redirect or a copy of a page's meta brings along what was true of that page alone.
    if (meta.ledgerConditions) request.headers.delete('If-None-Match', 'If-Modified-Since');
    if (meta.inLedger) for (const name of ['inLedger', 'ledgerConditions', 'ledgerState']) delete meta[name];
    const hops = meta.redirectUrls?.length ?? 0;
    if (visit && !visit.verdict && hops > (visit.request.meta.redirectUrls?.length ?? 0)) {
      if (request.url !== visit.request.url) visit.redirected(meta.redirectReasons?.at(-1));
    }
    if (request.method !== 'GET' || !address.isWeb || request.dontFilter || meta.dontLedger) return;
    meta.inLedger = true;
    if (request.isRepeat) return;

    const key = keyOf(this.crawler, request);
    const cached = this.recent.get(key);
    return andThen(cached !== undefined ? cached : this.lookUp(key), (entry) => {
      if (visit && !entry?.request) visit.found.set(request, this.entryFor(request, visit));
      if (!entry || this.schedule.isDue(entry, meta.lastmod)) return;
      if (entry.hash !== null || !isAskedFor(request)) throw this.notDue;
    });
  }

  /** If it fails, so does the crawl, and the request is queued for the run that goes on from there. */
  private async lookUp(key: string): Promise<LedgerEntry | null> {
    const { crawler } = this;
    const [found] = await Promise.allSettled([
      failCrawlOnError(crawler, () => this.store.find(crawler.spider.name, key)),
    ]);
    return found.status === 'fulfilled' ? this.recent.set(key, found.value ?? null) : null;
  }

  /** A request that cannot be kept can be reached only through its `parent`, which must so be scraped every time. */
  private entryFor(request: Request, parent?: Visit): LedgerEntry {
    return newEntry(this.crawler, request, (why) => {
      if (parent) parent.spoiled = true;
      if (this.warned) return;
      this.warned = true;
      this.crawler.logger.warn(
        `The ledger cannot keep ${request.toString()}: ${why}. Pages that give such requests are scraped in every crawl.`,
      );
    });
  }

  /** The links go in with their page. Were the crawl cut short, an unchanged page would otherwise hide them for good. */
  private async record(visit: Visit, whole: boolean): Promise<void> {
    const { engine, stats } = this.crawler;
    const { request, before, verdict } = visit;
    if (!verdict || engine.signal.aborted) return;
    const found = [...visit.found.values()];
    if (visit.spoiled || !whole) {
      // Some of its new items may be stored, so not even its old content would be unchanged.
      return this.writes.write({ found, fetched: [asIfChanged(before)] });
    }
    const page = { request, withdrawn: before.hasItem === 1 && !visit.said };
    this.replacing.set(page, visit);
    if (visit.replaces) await Promise.all(this.listeners.map((listener) => listener(page)));
    const { after, pending } = visit;
    if (pending.tags.length === 0) {
      await this.writes.write({ found, fetched: [after] });
    } else {
      const written = this.writes.write({ found, fetched: [undelivered(before, after, pending.tags)] });
      pending.onAllDelivered(this.recordDelivery.bind(this, after));
      await written;
    }
    for (const entry of found) this.recent.set(entry.key, entry);
    stats.incValue(`ledger/${verdict}`);
  }

  /** A failure of the write fails the crawl, and leaves the page due. */
  private recordDelivery(entry: LedgerEntry): void {
    void Promise.allSettled([failCrawlOnError(this.crawler, () => this.writes.write({ fetched: [entry] }))]);
  }
}

/** The entry of a page until its records have reached the outputs with `tags`. It makes the next crawl send them again. */
function undelivered(before: LedgerEntry, after: LedgerEntry, tags: readonly string[]): LedgerEntry {
  // The target may hold the old item or the new one, and must be told if the page later gives none.
  const hasItem = before.hasItem || after.hasItem;
  // The removal of a page is sent only by a crawl that sees it go.
  const entry = after.hash === null ? asIfChanged(before) : { ...withoutTags(after, tags), hasItem };
  const kept = JSON.parse(entry.tags) as string[];
  return { ...entry, tags: JSON.stringify([...kept, ...tags.map(pendingTag)]) };
}
