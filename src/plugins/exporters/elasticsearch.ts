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
import { tagOf, type Target } from './target.js';

const action = (name: 'index' | 'delete', url: string): string => `{"${name}":{"_id":"${hash('sha256', url)}"}}\n`;

/** Keeps the items in an index of Elasticsearch or OpenSearch, each under the SHA-256 of its URL. */
export class ElasticsearchOutput extends BatchedOutput {
  /** @internal */
  protected readonly target: Target;
  /** How many items each page has given for each URL. */
  private readonly given = new WeakMap<Response, Map<string, number>>();

  constructor(crawler: CrawlerContext) {
    super(crawler);
    const { settings } = crawler;
    const place = settings.get('ELASTICSEARCH_URL');
    if (place === null) throw new NotConfigured();
    const index = settings.get('ELASTICSEARCH_INDEX');
    const key = settings.get('ELASTICSEARCH_API_KEY');
    const authorization: Record<string, string> = key === null ? {} : { authorization: `ApiKey ${key}` };
    const server = new URL(place);
    const url = new URL(server);
    url.pathname = `${url.pathname.replace(/\/$/, '')}/${encodeURIComponent(index)}/_bulk`;
    const onMissing = (): Promise<void> => forgetOutput(crawler, tagOf(this.target), `the index "${index}"`);
    const setup = new IndexSetup(crawler, { server, index, headers: authorization, onMissing });
    this.target = {
      kind: 'elasticsearch',
      url,
      identity: url.origin + url.pathname,
      headers: { 'content-type': 'application/x-ndjson', ...authorization },
      judgesEachRecord: true,
      prepare: () => setup.run(),
      verify: () => setup.checkNotDeleted(),
      explain: explainErrorAnswer,
      recordsIn,
      body: (records) => records.join(''),
      read: readBulkAnswer,
    };
  }

  /** @internal */
  protected recordOf(item: Item, response: Response | null): string {
    const url = urlOfItem(item, response);
    if (url !== undefined && item.gone === true) return this.removalOf(url);
    const source = toJson(item);
    if (url === undefined || !response) return `${action('index', url ?? source)}${source}\n`;
    const given = this.given.get(response) ?? new Map<string, number>();
    const number = (given.get(url) ?? 0) + 1;
    this.given.set(response, given.set(url, number));
    // Under one id, a page's items would overwrite each other.
    return `${action('index', number === 1 ? url : `${url}#${number}`)}${source}\n`;
  }

  /** @internal */
  protected override removalOf(url: string): string {
    return action('delete', url);
  }
}

/** An `index` action has its document on the next line. One that a kill has parted from it comes again with its page. */
function recordsIn(lines: readonly string[]): string[] {
  const records: string[] = [];
  for (let at = 0; at < lines.length;) {
    const record = lines.slice(at, (at += lines[at]!.startsWith('{"delete"') ? 1 : 2));
    if (at <= lines.length) records.push(`${record.join('\n')}\n`);
  }
  return records;
}
