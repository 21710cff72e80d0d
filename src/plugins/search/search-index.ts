import { resolve } from 'node:path';
import type { Component } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { runBeforeCommit } from '../../api/fail-on-error.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { WarnOnce } from '../../base/warn-once.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import { ledgerKeyOf } from '../ledger/entries.js';
import { urlOfItem } from '../ledger/item-url.js';
import { LedgerMiddleware, ledgerLocation } from '../ledger/ledger.js';
import { isPostgres, openSiteStore, describeSiteStore } from '../ledger/store/open-store.js';
import type { SearchDocument } from '../ledger/store/store.js';
import { WriteQueue } from '../ledger/store/write-queue.js';
import { documentKey, toDocument } from './document.js';

/**
 * Keeps a full-text index of the items in `SEARCH_INDEX`, with one document for each URL. Each document has a `source`,
 * the page whose items it was made from. When a recrawl finds that a page has changed, moved or gone, the ledger (the
 * record of known pages) calls back, and the page's outdated documents are removed.
 */
export class SearchIndex implements Component {
  /** The path or URL of the site store, the SQLite or PostgreSQL database that contains the index. */
  private readonly location: string;
  private writes!: WriteQueue;
  /** The documents that each page has produced so far, by their keys. */
  private readonly documentsByPage = new WeakMap<Request, Map<string, SearchDocument>>();
  private readonly warnings = new WarnOnce((message) => this.crawler.logger.warn(message));

  constructor(private readonly crawler: CrawlerContext) {
    const location = crawler.settings.get('SEARCH_INDEX');
    if (location === null) throw new NotConfigured();
    this.location = location;
  }

  async openSpider(): Promise<void> {
    const { crawler } = this;
    this.writes = new WriteQueue(await openSiteStore(this.location, { create: true }));
    const ledger = crawler.getComponent(LedgerMiddleware);
    ledger?.addOutput(this.ledgerTag(), ({ request }) => this.removeOutdatedDocuments(request));
    crawler.signals.connect('itemScraped', (item, response) => this.indexItem(item, response));
  }

  closeSpider(): Promise<void> {
    return this.writes.close();
  }

  /**
   * Returns the tag by which the ledger, the record of known pages for recrawls, notes that a page is in this index. If
   * the index is in another database than the ledger, the tag includes that database's location.
   */
  private ledgerTag(): string {
    const { location } = this;
    if (location === ledgerLocation(this.crawler)) return 'index';
    return `index ${isPostgres(location) ? describeSiteStore(location) : resolve(location)}`;
  }

  /** Removes the documents that a page produced in earlier crawls, and has not produced again now. */
  private removeOutdatedDocuments(request: Request): Promise<void> {
    const keep = [...(this.documentsByPage.get(request)?.keys() ?? [])];
    return this.writes.write({ pruned: [{ source: this.sourceOf(request), keep }] });
  }

  /** Writes an item's document. If it returns a promise, the next item must wait for that. */
  private indexItem(item: Item, response: Response | null): Promise<unknown> | undefined {
    const { crawler } = this;
    const url = urlOfItem(item, response);
    if (url === undefined) {
      this.skip();
      return undefined;
    }
    // An item with `gone: true` announces that its page no longer exists. `removeOutdatedDocuments` handles that.
    if (item.gone === true) return undefined;

    // An item that comes from no page has an empty `source`, so no recrawl removes its document.
    const document = response ? this.addToPage(response.request, item, url) : toDocument(item, url, '');
    crawler.stats.incValue('search_index/item_count');
    const written = runBeforeCommit(crawler, () => this.writes.write({ documents: [document] }));
    // A page's items do not wait, so that they share one write, which ends before the page is recorded as done. Items
    // of the start requests may be endless, so each waits.
    return response ? undefined : written;
  }

  /** Counts an item that cannot be indexed because it has no URL. */
  private skip(): void {
    this.crawler.stats.incValue('search_index/no_url_count');
    this.warnings.warn('Items with no url field that come from no web page are not indexed.');
  }

  /** Returns the document for `url`, with the text of this item and of the page's earlier items for that URL. */
  private addToPage(request: Request, item: Item, url: string): SearchDocument {
    const documents = this.documentsByPage.get(request) ?? new Map<string, SearchDocument>();
    const document = toDocument(item, url, this.sourceOf(request), documents.get(documentKey(url)));
    documents.set(document.key, document);
    this.documentsByPage.set(request, documents);
    return document;
  }

  /** Returns the `source` of the documents that a page produces. */
  private sourceOf(request: Request): string {
    return `${this.crawler.spider.name} ${ledgerKeyOf(this.crawler, request)}`;
  }
}
