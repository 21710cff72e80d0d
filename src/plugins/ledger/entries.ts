// Functions that make and change the entries of the ledger, which is the record of known pages for recrawls.
// A page is due when a recrawl should fetch it again. An output, such as the search index, has a tag, and an entry
// lists the tags of the outputs that have received its page.
import { hash } from 'node:crypto';
import type { CrawlerContext } from '../../api/context.js';
import { Unstorable } from '../../base/storage/stored-value.js';
import { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { forgetSession } from '../../http/session-meta.js';
import { hostKey, type KeyRange } from '../../http/url/site.js';
import { storeRequest } from '../../scheduler/stored-request.js';
import type { LedgerEntry, SiteStore } from './store/store.js';

/** Headers that an entry leaves out: secrets, and those that the middlewares of a later crawl will set again. */
const UNSTORED_HEADERS = 'Authorization Cookie Proxy-Authorization User-Agent Accept-Encoding Referer'.split(' ');
/** Keys of `meta` that an entry leaves out, because they describe one attempt and not the page. */
const UNSTORED_META = new Set([
  ...'lastmod ledgerState inLedger ledgerConditions redirectUrls redirectReasons retryTimes retryAfterTimes'.split(' '),
  ...'downloadLatency cookiesSent fromCache downloadStopped proxyUsed proxySwitches proxyAuthFor'.split(' '),
  ...'dataLoss missingBytes renderGaps screenshot evaluated authRetry pageLimitId'.split(' '),
]);
const SCAN_BATCH_SIZE = 1000;

/** The range that contains the key of every entry. */
export const ALL_KEYS: KeyRange = { from: '', to: '\x7f' };

/**
 * Returns the key of a request's entry. It starts with the reversed host name, so that a site is a range of keys. It
 * ignores credentials in the URL, so a change of password keeps the key.
 */
export function ledgerKeyOf({ fingerprinter }: CrawlerContext, request: Request): string {
  const { address } = request;
  const withoutCredentials = address.hasCredentials ? request.replace({ url: address.bare }) : request;
  return `${hostKey(address.hostname)} ${fingerprinter.fingerprint(withoutCredentials)}`;
}

/**
 * Whether the user has named this page as a start URL, as opposed to a sitemap listing it. If such a page is missing,
 * every crawl still requests it and reports the failure, since the user expects a result. Every request from a sitemap
 * has `meta.lastmod`, if only as `''`.
 */
export const isExplicitStartUrl = ({ meta }: Request): boolean =>
  Boolean(meta.isStartRequest) && meta.lastmod === undefined;

/** Whether a status says that the page does not exist. */
export const isGone = (status: number | null): boolean => status === 404 || status === 410;

/** Returns the response's media type without parameters, such as `text/html`. */
export const mediaType = ({ headers }: Response): string | null =>
  headers.get('Content-Type')?.split(';', 1)[0]!.trim().toLowerCase() || null;

/** The content fields of an entry whose page does not exist, or has not been fetched. */
export const NO_CONTENT = {
  lastModified: null,
  etag: null,
  hash: null,
  type: null,
  length: null,
  tags: '[]',
  hasItem: 0,
} as const;

/** Returns the fields of an entry that describe the response's content. */
export function contentOf(response: Response): Pick<LedgerEntry, 'lastModified' | 'etag' | 'hash' | 'type' | 'length'> {
  const { headers, body, meta } = response;
  // The validators of a partial body are not kept, or a later 304 would confirm content that was never received.
  const isComplete = !meta.dataLoss && !meta.downloadStopped;
  return {
    lastModified: isComplete ? headers.get('Last-Modified') : null,
    etag: isComplete ? headers.get('ETag') : null,
    hash: hash('sha256', body),
    type: mediaType(response),
    length: body.length,
  };
}

/** Returns a copy of the entry that is due now, and whose page will count as changed whatever its content is. */
export function asIfChanged(entry: LedgerEntry): LedgerEntry {
  // An empty hash matches no content, and still says that the page exists.
  const unmatchableHash = entry.hash === null ? null : '';
  return { ...entry, nextFetch: 0, tags: '[]', etag: null, lastModified: null, hash: unmatchableHash };
}

/**
 * Returns the tag that an entry has in place of an output's own while the page's items wait on disk to be sent to that
 * output.
 */
export const pendingTag = (tag: string): string => `pending ${tag}`;

/**
 * Returns a copy of the entry without these tags. The page is then due for any crawl that has an output with one of
 * them.
 */
export function withoutTags(entry: LedgerEntry, tags: readonly string[]): LedgerEntry {
  const kept = (JSON.parse(entry.tags) as string[]).filter((tag) => !tags.includes(tag));
  return { ...entry, tags: JSON.stringify(kept) };
}

/**
 * Returns the entry of a page that has not been fetched. If its request cannot be stored, `onUnstorable` gets the
 * reason.
 */
export function newEntry(
  crawler: CrawlerContext,
  request: Request,
  onUnstorable: (reason: string) => void,
): LedgerEntry {
  const url = request.address.bare;
  const headers = new Headers(request.headers);
  headers.delete(...UNSTORED_HEADERS);
  const meta = Object.fromEntries(Object.entries(request.meta).filter(([name]) => !UNSTORED_META.has(name)));
  forgetSession(meta);
  const proxyHasCredentials = request.meta.proxy?.includes('@');
  if (proxyHasCredentials) delete meta.proxy;
  if (!isExplicitStartUrl(request)) delete meta.isStartRequest;
  let stored: string | null = null;
  try {
    // The fragment is kept, since a page's scripts may depend on it.
    const kept = request.replace({ url: url + new URL(request.url).hash, headers, meta, cookies: [], notBefore: 0 });
    stored = JSON.stringify(storeRequest(kept, crawler.spider));
  } catch (error) {
    if (!(error instanceof Unstorable)) throw error;
    onUnstorable(error.message);
  }
  const unfetched = { status: null, fetchedAt: null, changedAt: null, nextFetch: 0, lastmod: null };
  return {
    spider: crawler.spider.name,
    key: ledgerKeyOf(crawler, request),
    url,
    request: stored,
    ...unfetched,
    ...NO_CONTENT,
  };
}

/** Yields a spider's entries in a range of keys, in batches. */
export async function* entriesIn(store: SiteStore, spider: string, range: KeyRange): AsyncIterable<LedgerEntry[]> {
  let { from } = range;
  for (;;) {
    const entries = await store.scan(spider, { from, to: range.to }, SCAN_BATCH_SIZE);
    yield entries;
    if (entries.length < SCAN_BATCH_SIZE) return;
    // No key contains a character below \x01, so this is the lowest key that can follow.
    from = `${entries.at(-1)!.key}\x01`;
  }
}
