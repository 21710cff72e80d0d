import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured, TscrapyError } from '../../base/errors/errors.js';
import { toJson } from '../../feeds/format.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import { urlOfItem } from '../ledger/item-url.js';
import { BatchedOutput } from './batched-output.js';
import type { Target } from './target.js';

/** Posts the items, or their URLs, to `ENDPOINT_URL` in batches. */
export class EndpointOutput extends BatchedOutput {
  /** @internal */
  protected readonly target: Target;
  /** The URLs that each page has given so far. */
  private readonly given = new WeakMap<Response, Set<string>>();

  constructor(crawler: CrawlerContext) {
    super(crawler);
    const { settings } = crawler;
    const place = settings.get('ENDPOINT_URL');
    const format = settings.get('ENDPOINT_FORMAT');
    if (place === null) throw new NotConfigured();
    const url = new URL(place);
    this.target = {
      kind: 'endpoint',
      url,
      // The query stays in, since it may be all that tells one receiver from another.
      identity: `${format} ${url.origin}${url.pathname}${url.search}`,
      headers: { 'content-type': 'application/json', ...settings.get('ENDPOINT_HEADERS') },
      judgesEachRecord: false,
      recordsIn: (lines) => lines.map((line) => `${line}\n`),
      body: (records) => `{"${format}":[${records.map((record) => record.trimEnd()).join()}]}`,
      read: () => ({ again: [], rejected: [], reasons: {} }),
    };
  }

  /** @internal */
  protected recordOf(item: Item, response: Response | null): string | undefined {
    if (this.crawler.settings.get('ENDPOINT_FORMAT') === 'items') return `${toJson(item)}\n`;
    const url = urlOfItem(item, response);
    if (url === undefined) throw new TscrapyError('it has no url, and comes from no web page.');
    const given = (response && this.given.get(response)) ?? new Set<string>();
    if (item.gone === true || given.has(url)) return undefined;
    if (response) this.given.set(response, given.add(url));
    return `${JSON.stringify(url)}\n`;
  }
}
