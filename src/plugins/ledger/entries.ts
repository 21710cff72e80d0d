import { hash } from 'node:crypto';
import type { CrawlerContext } from '../../api/context.js';
import { Unstorable } from '../../base/storage/stored-value.js';
import { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { hostKey, type KeyRange } from '../../http/url/site.js';
import { storeRequest } from '../../scheduler/stored-request.js';
import type { LedgerEntry, SiteStore } from './store/store.js';

/** Secrets, and what the middlewares of a later crawl will set for themselves. */
const PASSING_HEADERS = 'Authorization Cookie Proxy-Authorization User-Agent Accept-Encoding Referer'.split(' ');
/** What describes one try at a page, and not the page. */
const PASSING_META = new Set([
  ...'lastmod ledgerState inLedger ledgerConditions redirectUrls redirectReasons retryTimes retryAfterTimes'.split(' '),
  ...'downloadLatency cookiesSent fromCache downloadStopped proxyUsed proxySwitches proxyAuthFor'.split(' '),
  ...'dataLoss missingBytes renderGaps screenshot evaluated'.split(' '),
]);
const SCAN_SIZE = 1000;

export const ALL_KEYS: KeyRange = { from: '', to: '\x7f' };

/** A page's key stays when the password in its URL changes. */
export function keyOf({ fingerprinter }: CrawlerContext, request: Request): string {
  const { address } = request;
  const plain = address.hasCredentials ? request.replace({ url: address.bare }) : request;
  return `${hostKey(address.hostname)} ${fingerprinter.fingerprint(plain)}`;
}

/** A start page that is missing is tried, and fails, in every crawl: its user is waiting to hear of it. */
export const isAskedFor = ({ meta }: Request): boolean => Boolean(meta.isStartRequest) && meta.lastmod === undefined;

export const isGone = (status: number | null): boolean => status === 404 || status === 410;

/** The media type alone, as `text/html`. */
export const mediaType = ({ headers }: Response): string | null =>
  headers.get('Content-Type')?.split(';', 1)[0]!.trim().toLowerCase() || null;

/** The fields of an entry for which no page is there. */
export const NO_CONTENT = {
  lastModified: null,
  etag: null,
  hash: null,
  type: null,
  length: null,
  tags: '[]',
  hasItem: 0,
} as const;

export function contentOf(response: Response): Pick<LedgerEntry, 'lastModified' | 'etag' | 'hash' | 'type' | 'length'> {
  const { headers, body, meta } = response;
  // The server's word that a page is unchanged says nothing of a part of it.
  const whole = !meta.dataLoss && !meta.downloadStopped;
  return {
    lastModified: whole ? headers.get('Last-Modified') : null,
    etag: whole ? headers.get('ETag') : null,
    hash: hash('sha256', body),
    type: mediaType(response),
    length: body.length,
  };
}

/** The entry of a page that is due, and that no content would leave unchanged. */
export function asIfChanged(entry: LedgerEntry): LedgerEntry {
  return { ...entry, nextFetch: 0, tags: '[]', etag: null, lastModified: null, hash: entry.hash && '' };
}

/** Stands in an entry for the tag of an output while the page's records are in that output's outbox. */
export const pendingTag = (tag: string): string => `pending ${tag}`;

/** The entry of a page whose content the outputs with these tags lack. For a crawl with one of them it is due. */
export function withoutTags(entry: LedgerEntry, tags: readonly string[]): LedgerEntry {
  const kept = (JSON.parse(entry.tags) as string[]).filter((tag) => !tags.includes(tag));
  return { ...entry, tags: JSON.stringify(kept) };
}

/** The entry of a page that has not been fetched. `onUnstorable` hears why its request cannot be kept. */
export function newEntry(crawler: CrawlerContext, request: Request, onUnstorable: (why: string) => void): LedgerEntry {
  const url = request.address.bare;
  const headers = new Headers(request.headers);
  headers.delete(...PASSING_HEADERS);
  const meta = Object.fromEntries(Object.entries(request.meta).filter(([name]) => !PASSING_META.has(name)));
  if (request.meta.proxy?.includes('@')) delete meta.proxy;
  if (!isAskedFor(request)) delete meta.isStartRequest;
  let stored: string | null = null;
  try {
    // A page's scripts may go by its fragment.
    const kept = request.replace({ url: url + new URL(request.url).hash, headers, meta, cookies: [], notBefore: 0 });
    stored = JSON.stringify(storeRequest(kept, crawler.spider));
  } catch (error) {
    if (!(error instanceof Unstorable)) throw error;
    onUnstorable(error.message);
  }
  const never = { status: null, fetchedAt: null, changedAt: null, nextFetch: 0, lastmod: null };
  return { spider: crawler.spider.name, key: keyOf(crawler, request), url, request: stored, ...never, ...NO_CONTENT };
}

/** A spider's entries in a range of keys, read some at a time. */
export async function* entriesIn(store: SiteStore, spider: string, range: KeyRange): AsyncIterable<LedgerEntry[]> {
  for (let { from } = range; ;) {
    const entries = await store.scan(spider, { from, to: range.to }, SCAN_SIZE);
    yield entries;
    if (entries.length < SCAN_SIZE) return;
    // No key has a lower character, so this is the first that can follow.
    from = `${entries.at(-1)!.key}\x01`;
  }
}
