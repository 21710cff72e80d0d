import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured, TscrapyError } from '../../base/errors/errors.js';
import { toJson } from '../../feeds/format.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import { urlOfItem } from '../ledger/item-url.js';
import { BatchedOutput } from './batched-output.js';
import type { BatchTarget } from './target.js';

/**
 * Posts the items, or their URLs, to `ENDPOINT_URL` in batches. The base class calls `recordOf` for each item, keeps
 * the resulting lines of JSON on disk, and posts them as `{"items": […]}` or `{"urls": […]}`, according to
 * `ENDPOINT_FORMAT`. `BatchTarget` documents the fields of `target`.
 */
export class EndpointOutput extends BatchedOutput {
  /** @internal */
  protected readonly target: BatchTarget;
  /** The URLs that have been sent for each page, so that each is sent only once. */
  private readonly sentUrlsByPage = new WeakMap<Response, Set<string>>();

  constructor(crawler: CrawlerContext) {
    super(crawler);
    const { settings } = crawler;
    const endpointUrl = settings.get('ENDPOINT_URL');
    const format = settings.get('ENDPOINT_FORMAT');
    if (endpointUrl === null) throw new NotConfigured();
    const url = new URL(endpointUrl);
    this.target = {
      kind: 'endpoint',
      url,
      // The query is included, since it may be all that distinguishes one receiver from another.
      identity: `${format} ${url.origin}${url.pathname}${url.search}`,
      headers: { 'content-type': 'application/json', ...settings.get('ENDPOINT_HEADERS') },
      rejectsIndividually: false,
      parseRecords: (lines) => lines.map((line) => `${line}\n`),
      toRequestBody: (records) => `{"${format}":[${records.map((record) => record.trimEnd()).join()}]}`,
      // Any 2xx response accepts the whole batch.
      readResponse: () => ({ toRetry: [], rejected: [], reasons: {} }),
    };
  }

  /** @internal */
  protected recordOf(item: Item, response: Response | null): string | undefined {
    if (this.crawler.settings.get('ENDPOINT_FORMAT') === 'items') return `${toJson(item)}\n`;
    const url = urlOfItem(item, response);
    // `BatchedOutput` puts this clause after a description of the item.
    if (url === undefined) throw new TscrapyError('it has no url, and comes from no web page.');
    // An item with `gone: true` announces that its page no longer exists, which a list of URLs cannot express.
    if (item.gone === true) return undefined;
    if (response) {
      const sentUrls = this.sentUrlsByPage.get(response) ?? new Set<string>();
      if (sentUrls.has(url)) return undefined;
      sentUrls.add(url);
      this.sentUrlsByPage.set(response, sentUrls);
    }
    return `${JSON.stringify(url)}\n`;
  }
}
