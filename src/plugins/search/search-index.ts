import { resolve } from 'node:path';
import type { Component } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { runBeforeCommit } from '../../api/fail-on-error.js';
import { NotConfigured } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import { keyOf } from '../ledger/entries.js';
import { urlOfItem } from '../ledger/item-url.js';
import { LedgerMiddleware, ledgerPlace } from '../ledger/ledger.js';
import { isPostgres, openStore, storeName } from '../ledger/store/open-store.js';
import type { SearchDocument } from '../ledger/store/store.js';
import { WriteQueue } from '../ledger/store/write-queue.js';
import { documentKey, toDocument } from './document.js';

/** Keeps a full-text index of the items in `SEARCH_INDEX`, with one document for each URL. */
export class SearchIndex implements Component {
  private readonly place: string;
  private writes!: WriteQueue;
  /** The documents that each page has given so far, by key. */
  private readonly given = new WeakMap<Request, Map<string, SearchDocument>>();
  private warned = false;

  constructor(private readonly crawler: CrawlerContext) {
    const place = crawler.settings.get('SEARCH_INDEX');
    if (place === null) throw new NotConfigured();
    this.place = place;
  }

  async openSpider(): Promise<void> {
    const { crawler, place } = this;
    this.writes = new WriteQueue(await openStore(place, { create: true }));
    const apart = place === ledgerPlace(crawler) ? '' : ` ${isPostgres(place) ? storeName(place) : resolve(place)}`;
    crawler.getComponent(LedgerMiddleware)?.addOutput(`index${apart}`, ({ request }) => {
      const keep = [...(this.given.get(request)?.keys() ?? [])];
      return this.writes.write({ pruned: [{ source: this.sourceOf(request), keep }] });
    });
    crawler.signals.connect('itemScraped', (item, response) => this.add(item, response));
  }

  closeSpider(): Promise<void> {
    return this.writes.close();
  }

  private add(item: Item, response: Response | null): unknown {
    const { crawler } = this;
    const url = urlOfItem(item, response);
    if (url === undefined) return this.skip();
    if (item.gone === true) return;
    const given = (response && this.given.get(response.request)) ?? new Map<string, SearchDocument>();
    const source = response ? this.sourceOf(response.request) : '';
    const document = toDocument(item, url, source, given.get(documentKey(url)));
    if (response) this.given.set(response.request, given.set(document.key, document));
    crawler.stats.incValue('search_index/item_count');
    const written = runBeforeCommit(crawler, () => this.writes.write({ documents: [document] }));
    // A page's items share a write. Start items may be endless, and so wait for their own.
    return response ? undefined : written;
  }

  private skip(): void {
    this.crawler.stats.incValue('search_index/no_url_count');
    if (!this.warned) this.crawler.logger.warn('Items with no url field that come from no web page are not indexed.');
    this.warned = true;
  }

  private sourceOf(request: Request): string {
    return `${this.crawler.spider.name} ${keyOf(this.crawler, request)}`;
  }
}
