import { hash } from 'node:crypto';
import type { Item } from '../../core/components.js';
import type { CrawlerContext } from '../../core/context.js';
import { NotConfigured, TscrapyError } from '../../core/errors.js';
import { toJson } from '../../feeds/format.js';
import type { Response } from '../../http/response.js';
import { BatchedOutput } from './batched-output.js';
import { urlOfItem } from './item-url.js';
import type { Delivery, Target } from './target.js';

/** What the Bulk API says of one action. */
interface Outcome {
  readonly status?: number;
  readonly error?: { readonly type?: string; readonly reason?: string };
}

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
    const [place, key] = [settings.get('ELASTICSEARCH_URL'), settings.get('ELASTICSEARCH_API_KEY')];
    if (place === null) throw new NotConfigured();
    const url = new URL(place);
    url.pathname = `${url.pathname.replace(/\/$/, '')}/${encodeURIComponent(settings.get('ELASTICSEARCH_INDEX'))}/_bulk`;
    this.target = {
      kind: 'elasticsearch',
      url,
      identity: url.origin + url.pathname,
      headers: { 'content-type': 'application/x-ndjson', ...(key !== null && { authorization: `ApiKey ${key}` }) },
      recordsIn,
      body: (records) => records.join(''),
      read,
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

/** The answer is 200 though actions have failed, and lists their outcomes in the order in which they were sent. */
function read(body: string, records: readonly string[]): Delivery {
  const outcomes = outcomesIn(body);
  if (outcomes?.length !== records.length)
    throw new TscrapyError('its answer is not that of the Bulk API. Check ELASTICSEARCH_URL');
  const delivery = { again: [] as string[], rejected: [] as string[], reasons: {} as Delivery['reasons'] };
  for (const [index, entry] of outcomes.entries()) {
    const { status = 0, error } = entry?.index ?? entry?.delete ?? {};
    if ((status >= 200 && status < 300) || (status === 404 && entry?.delete)) continue;
    const fate = status === 429 || status >= 500 ? 'again' : 'rejected';
    delivery[fate].push(records[index]!);
    delivery.reasons[fate] ??= [`status ${status}`, error?.type, error?.reason?.slice(0, 300)]
      .filter(Boolean)
      .join(', ');
  }
  return delivery;
}

function outcomesIn(body: string): ({ index?: Outcome; delete?: Outcome } | null)[] | undefined {
  try {
    const { items } = JSON.parse(body) as { items?: [] };
    return Array.isArray(items) ? items : undefined;
  } catch {
    return undefined;
  }
}
