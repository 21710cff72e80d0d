import type { ComponentClass, DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext, Settle } from '../../api/context.js';
import { isFailureStatus } from '../../api/describe-failure.js';
import type { CacheEntry, CachePolicy, CacheStorage } from '../../api/http-cache.js';
import { NotConfigured, toError } from '../../base/errors/errors.js';
import { DownloadError, IgnoreRequest } from '../../http/errors.js';
import { asksForDigest } from '../../http/headers/www-authenticate.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { canonicalizeUrl } from '../../http/url/canonical-url.js';
import { DummyPolicy } from '../cache/dummy-policy.js';
import { createCacheEntry, withRevalidatedHeaders } from '../cache/entries.js';
import { FilesystemCacheStorage } from '../cache/file-storage.js';
import { Rfc9111Policy } from '../cache/rfc9111-policy.js';
import { isBeingAnswered } from './digest-auth.js';

const POLICIES = { dummy: DummyPolicy, rfc9111: Rfc9111Policy };

/** What is remembered about a request that the cache could not answer, while that request is on the network. */
interface PendingRevalidation {
  /** The entry that was found but was not fresh, if any. */
  readonly stale?: CacheEntry;
  /** The names of the headers that were added to revalidate `stale`, such as If-None-Match. */
  readonly conditionalHeaders: readonly string[];
}

/**
 * Stores responses, and answers later requests from them without waiting for the host. The policy decides what is
 * stored and what is fresh, and the storage keeps the entries. A stale entry is revalidated, and may be served while
 * its site is down.
 *
 * A response with an error status (a "failure") is stored later than others. It may yet be retried, or belong to an
 * outage: a time in which the host is down, after which the engine sends the request again. Only a failure that proves
 * final is cached. A response in a session is stored only once `spider.isBlocked` has accepted it.
 */
export class HttpCacheMiddleware implements DownloaderMiddleware {
  private readonly policy: CachePolicy;
  private readonly storage: CacheStorage;
  private readonly pendingRevalidations = new WeakMap<Request, PendingRevalidation>();
  /**
   * A page's work ends in a commit (its `Settle`), which saves all that the page produced. For each commit that is
   * still pending, this has the latest request for each URL whose response was a failure. See
   * `storeFailureAfterCommit`.
   */
  private readonly failuresAwaitingCommit = new WeakMap<Settle, Map<string, Request>>();
  /**
   * The requests whose failure has reached the spider, which means that it was neither retried nor part of an outage.
   */
  private readonly finallyFailed = new WeakSet<Request>();
  /** The entries of the responses that `spider.isBlocked` has yet to judge. */
  readonly #unjudgedEntries = new WeakMap<Request, CacheEntry>();

  constructor(private readonly crawler: CrawlerContext) {
    const { settings } = crawler;
    if (!settings.get('HTTPCACHE_ENABLED')) throw new NotConfigured();
    const build = <T extends object>(source: ComponentClass<T> | T): T =>
      typeof source === 'function' ? new source(crawler) : source;
    const policy = settings.get('HTTPCACHE_POLICY');
    this.policy = build<CachePolicy>(typeof policy === 'string' ? POLICIES[policy] : policy);
    this.storage = build<CacheStorage>(settings.get('HTTPCACHE_STORAGE') ?? FilesystemCacheStorage);
    crawler.signals.connect('responseReceived', ({ status }, request) => {
      if (isFailureStatus(status)) this.finallyFailed.add(request);
    });
  }

  async openSpider(): Promise<void> {
    await this.policy.open?.();
    await this.storage.open?.();
  }

  async closeSpider(): Promise<void> {
    await this.storage.close?.();
  }

  async processRequest(request: Request): Promise<Response | undefined> {
    delete request.meta.fromCache;
    if (this.bypassesCache(request)) return undefined;
    // With HTTPCACHE_IGNORE_MISSING, a request that the cache does not have is dropped, so even a retry is looked up.
    const isOffline = this.crawler.settings.get('HTTPCACHE_IGNORE_MISSING');
    const entry = needsNewResponse(request) && !isOffline ? undefined : await this.retrieve(request);
    if (entry && this.policy.isFresh(request, entry)) return this.answerFromCache(request, entry, 'hit');
    if (!entry) this.countCacheStat('miss');
    if (!entry && isOffline) {
      this.countCacheStat('ignore');
      throw new IgnoreRequest('it is not in the HTTP cache', { reason: 'httpcache' });
    }
    const conditions = Object.entries((entry && this.policy.validators?.(request, entry)) ?? {});
    for (const [name, value] of conditions) request.headers.set(name, value);
    this.pendingRevalidations.set(request, { stale: entry, conditionalHeaders: conditions.map(([name]) => name) });
    return undefined;
  }

  async processResponse(request: Request, response: Response): Promise<Response> {
    // Nothing is pending if the request bypassed the cache, or if this response came from the cache.
    const pending = this.takePendingRevalidation(request);
    if (!pending) return response;
    const { stale, conditionalHeaders } = pending;
    if (stale && response.status === 304 && conditionalHeaders.length > 0) {
      const revalidated = withRevalidatedHeaders(stale.response, response);
      await this.storeIfCacheable(request, revalidated);
      return this.answerFromCache(request, { ...stale, response: revalidated }, 'revalidate');
    }
    // A response with Retry-After must reach RetryMiddleware, which pauses the host.
    const isDown = response.status >= 500 && !response.headers.has('Retry-After');
    if (stale && isDown && this.policy.servesStale?.(request, stale)) {
      return this.answerFromCache(request, stale, 'errorrecovery');
    }
    // These are Scrapy's names for a response that replaces a stale entry, and for one that had no entry.
    this.countCacheStat(stale ? 'invalidate' : 'firsthand');
    await this.storeIfCacheable(request, response);
    return response;
  }

  processException(request: Request, error: Error): Response | undefined {
    const stale = this.takePendingRevalidation(request)?.stale;
    const canServeStale =
      stale && error instanceof DownloadError && error.transient && this.policy.servesStale?.(request, stale);
    return canServeStale ? this.answerFromCache(request, stale, 'errorrecovery') : undefined;
  }

  /** @internal Stores the response to a request in a session, which has turned out not to be blocked. */
  async storeUnblocked(request: Request): Promise<void> {
    const entry = this.#unjudgedEntries.get(request);
    this.#unjudgedEntries.delete(request);
    if (entry) await this.#storeNowOrAfterCommit(request, entry);
  }

  /** A request for a range bypasses the cache, because a fingerprint does not distinguish one range from another. */
  private bypassesCache({ address, headers, meta }: Request): boolean {
    const isIgnored = this.crawler.settings.get('HTTPCACHE_IGNORE_SCHEMES').includes(address.scheme);
    return isIgnored || Boolean(meta.dontCache) || meta.downloadFile !== undefined || headers.has('Range');
  }

  /**
   * Returns and forgets what `processRequest` has remembered. Also removes the conditional headers from the request, so
   * that no redirect or retry inherits them.
   */
  private takePendingRevalidation(request: Request): PendingRevalidation | undefined {
    const pending = this.pendingRevalidations.get(request);
    this.pendingRevalidations.delete(request);
    if (pending) request.headers.delete(...pending.conditionalHeaders);
    return pending;
  }

  /** Returns the cached response, and counts `outcome` in the stats. */
  private answerFromCache(request: Request, { response, isPublic }: CacheEntry, outcome: string): Response {
    // A response that came from a public address must keep its links away from private addresses, even when replayed.
    if (isPublic) request.meta.publicOnly = true;
    this.countCacheStat(outcome);
    request.meta.fromCache = true;
    // This is a copy, because a storage may return the same object again and later middlewares may edit it.
    return response.replace({ request });
  }

  private async retrieve(request: Request): Promise<CacheEntry | undefined> {
    const maxAgeMs = this.crawler.settings.get('HTTPCACHE_EXPIRATION_SECS') * 1000 || Infinity;
    try {
      const entry = await this.storage.retrieve(request);
      // Version 0.1.0 stored Digest challenges, whose nonces have expired since.
      if (!entry || asksForDigest(entry.response)) return undefined;
      return Date.now() - entry.storedAt <= maxAgeMs ? entry : undefined;
    } catch (error) {
      this.reportCacheError(`The HTTP cache counts ${request.toString()} as missing`, error);
      return undefined;
    }
  }

  private async storeIfCacheable(request: Request, response: Response): Promise<void> {
    // `downloadStopped` and `dataLoss` mark a body of which only a part was received.
    const isComplete = response.status !== 304 && !request.meta.downloadStopped && !request.meta.dataLoss;
    const isIgnored = this.crawler.settings.get('HTTPCACHE_IGNORE_HTTP_CODES').includes(response.status);
    const isChallenge = isBeingAnswered(request) || asksForDigest(response);
    if (!isComplete || isIgnored || isChallenge || !this.policy.shouldStore(request, response)) {
      this.countCacheStat('uncacheable');
      return;
    }
    const entry = createCacheEntry(request, response);
    const isInSession = request.meta.sessionUsed !== undefined && this.crawler.settings.get('SESSION_POOL_SIZE') > 0;
    // The response is copied, because later middlewares may edit it.
    if (isInSession) this.#unjudgedEntries.set(request, { ...entry, response: response.replace() });
    else await this.#storeNowOrAfterCommit(request, entry);
  }

  async #storeNowOrAfterCommit(request: Request, entry: CacheEntry): Promise<void> {
    const settle = this.crawler.engine.currentSettle(request);
    // This response supersedes any earlier failure of the same URL.
    if (settle) this.failuresAwaitingCommit.get(settle)?.delete(request.url);
    if (!isFailureStatus(entry.response.status)) return this.storeCacheEntry(request, entry);
    // A download that belongs to no page has no commit to wait for, so its failure is stored at once. The exception is
    // a probe, which tests whether a host that was down is back.
    if (settle) this.storeFailureAfterCommit(settle, request, entry);
    else if (!request.meta.isProbe) return this.storeCacheEntry(request, entry);
  }

  /**
   * Stores a failure only when its page has been committed and the failure has proved final. Until then it may be
   * retried or turn out to be an outage of the host, which a later run must not replay as the page's response.
   */
  private storeFailureAfterCommit(settle: Settle, request: Request, entry: CacheEntry): void {
    const latestRequestByUrl = this.failuresAwaitingCommit.get(settle) ?? new Map<string, Request>();
    // Later middlewares may edit the response.
    const copy = { ...entry, response: entry.response.replace() };
    latestRequestByUrl.set(request.url, request);
    this.failuresAwaitingCommit.set(settle, latestRequestByUrl);
    // `isCommitComplete` is false if the commit lacks some of the page's output.
    settle.after((isCommitComplete) => {
      // The failure of a direct download (one that `engine.download` made for the page, outside the queue) is final if
      // no later response for its URL has superseded it.
      const isDirectDownload = settle.request !== request;
      const isFinal = isDirectDownload
        ? latestRequestByUrl.get(request.url) === request
        : this.finallyFailed.has(request);
      return isCommitComplete && isFinal ? this.storeCacheEntry(request, copy) : undefined;
    });
  }

  private async storeCacheEntry(request: Request, entry: CacheEntry): Promise<void> {
    try {
      await this.storage.store(request, entry);
      this.countCacheStat('store');
    } catch (error) {
      this.reportCacheError(`The HTTP cache did not keep ${request.toString()}`, error);
    }
  }

  /** An error of the cache is only a warning, so that it never costs the crawl a page. */
  private reportCacheError(consequence: string, error: unknown): void {
    this.countCacheStat('error');
    this.crawler.logger.warn(`${consequence}. ${toError(error).message}`);
  }

  private countCacheStat(name: string): void {
    this.crawler.stats.incValue(`httpcache/${name}`);
  }
}

/**
 * Whether the cache must not answer the request: it is a retry of any kind, a probe (a test of whether a host that was
 * down is back), or a redirect back to an earlier URL.
 */
function needsNewResponse({ meta, url }: Request): boolean {
  if (meta.retryTimes || meta.retryAfterTimes || meta.sessionRotations || meta.retriedFailure) return true;
  if (meta.isProbe || meta.outageTimes !== undefined) return true;
  return meta.redirectUrls?.some((earlier) => canonicalizeUrl(earlier) === canonicalizeUrl(url)) ?? false;
}
