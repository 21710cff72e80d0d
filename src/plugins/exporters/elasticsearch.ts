import { hash } from 'node:crypto';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { toJson } from '../../feeds/format.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import { urlOfItem } from '../ledger/item-url.js';
import { forgetOutput } from '../ledger/lost-deliveries.js';
import { BatchedOutput } from './batched-output.js';
import { explainErrorAnswer, readBulkAnswer } from './bulk-answer.js';
import { IndexSetup } from './index-setup.js';
import { tagOf, type BatchTarget } from './target.js';

/** Returns the line that begins a record of the Bulk API. */
const actionLine = (name: 'index' | 'delete', url: string): string => `{"${name}":{"_id":"${hash('sha256', url)}"}}\n`;

/**
 * Keeps the items in an index of Elasticsearch or OpenSearch, each under the SHA-256 of its URL. The base class calls
 * `recordOf` for each item, and posts the resulting records, which are actions of the Bulk API, in batches. It calls
 * `removalOf` when a recrawl finds that a page no longer has its item. `BatchTarget` documents the fields of `target`.
 */
export class ElasticsearchOutput extends BatchedOutput {
  /** @internal */
  protected readonly target: BatchTarget;
  /** How many items each page has produced for each URL. */
  private readonly itemCountsByPage = new WeakMap<Response, Map<string, number>>();

  constructor(crawler: CrawlerContext) {
    super(crawler);
    const { settings } = crawler;
    const serverUrl = settings.get('ELASTICSEARCH_URL');
    if (serverUrl === null) throw new NotConfigured();
    const index = settings.get('ELASTICSEARCH_INDEX');
    const key = settings.get('ELASTICSEARCH_API_KEY');
    const authorization: Record<string, string> = key === null ? {} : { authorization: `ApiKey ${key}` };
    const server = new URL(serverUrl);
    const url = new URL(server);
    url.pathname = `${url.pathname.replace(/\/$/, '')}/${encodeURIComponent(index)}/_bulk`;
    // If the index has lost the items of earlier crawls, the ledger of known pages must have them scraped again.
    const onMissing = (): Promise<void> => forgetOutput(crawler, tagOf(this.target), `the index "${index}"`);
    const setup = new IndexSetup(crawler, { server, index, headers: authorization, onMissing });
    this.target = {
      kind: 'elasticsearch',
      url,
      identity: url.origin + url.pathname,
      headers: { 'content-type': 'application/x-ndjson', ...authorization },
      rejectsIndividually: true,
      prepare: () => setup.run(),
      verify: () => setup.checkNotDeleted(),
      explainError: explainErrorAnswer,
      parseRecords,
      toRequestBody: (records) => records.join(''),
      readResponse: readBulkAnswer,
    };
  }

  /** @internal */
  protected recordOf(item: Item, response: Response | null): string {
    const url = urlOfItem(item, response);
    // An item with `gone: true` announces that its page no longer exists.
    if (url !== undefined && item.gone === true) return this.removalOf(url);
    const source = toJson(item);
    // An item without a URL is identified by its content. One without a page has no siblings to be numbered among.
    if (url === undefined || !response) return `${actionLine('index', url ?? source)}${source}\n`;
    const counts = this.itemCountsByPage.get(response) ?? new Map<string, number>();
    const ordinal = (counts.get(url) ?? 0) + 1;
    counts.set(url, ordinal);
    this.itemCountsByPage.set(response, counts);
    // A page's later items for the same URL get ids of their own, or they would overwrite the first.
    const idSource = ordinal === 1 ? url : `${url}#${ordinal}`;
    return `${actionLine('index', idSource)}${source}\n`;
  }

  /** @internal */
  protected override removalOf(url: string): string {
    return actionLine('delete', url);
  }
}

/**
 * Groups lines into records: a `delete` action is one line, and an `index` action has its document on a second.
 * If a kill has left an action without its document, the action is dropped, since its page will be scraped again.
 */
function parseRecords(lines: readonly string[]): string[] {
  const records: string[] = [];
  let start = 0;
  while (start < lines.length) {
    const end = start + (lines[start]!.startsWith('{"delete"') ? 1 : 2);
    if (end <= lines.length) records.push(`${lines.slice(start, end).join('\n')}\n`);
    start = end;
  }
  return records;
}
