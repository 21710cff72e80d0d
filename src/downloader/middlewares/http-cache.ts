import type { ComponentClass, DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext, Settle } from '../../api/context.js';
import { isFailureStatus } from '../../api/describe-failure.js';
import type { CacheEntry, CachePolicy, CacheStorage } from '../../api/http-cache.js';
import { NotConfigured, toError } from '../../base/errors/errors.js';
import { DownloadError, IgnoreRequest } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { canonicalizeUrl } from '../../http/url/canonical-url.js';
import { DummyPolicy } from '../cache/dummy-policy.js';
import { entryOf, refreshed } from '../cache/entries.js';
import { FilesystemCacheStorage } from '../cache/file-storage.js';
import { Rfc9111Policy } from '../cache/rfc9111-policy.js';

const POLICIES = { dummy: DummyPolicy, rfc9111: Rfc9111Policy };

/** A request that the cache let go to the network, with the entry that was not fresh and the headers added for it. */
interface Errand {
  readonly stale?: CacheEntry;
  readonly conditions: readonly string[];
}

/** Keeps responses, and answers requests from them before they wait for their host. */
export class HttpCacheMiddleware implements DownloaderMiddleware {
  private readonly policy: CachePolicy;
  private readonly storage: CacheStorage;
  private readonly errands = new WeakMap<Request, Errand>();
  /** By the settle of a page and then by URL, the failures that are stored once that page is committed. */
  private readonly heldFailures = new WeakMap<Settle, Map<string, Request>>();
  /** The requests whose failure has reached the spider, and so was neither retried nor put down to an outage. */
  private readonly finallyFailed = new WeakSet<Request>();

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
    if (this.passesBy(request)) return undefined;
    const offline = this.crawler.settings.get('HTTPCACHE_IGNORE_MISSING');
    const entry = asksAgain(request) && !offline ? undefined : await this.retrieve(request);
    if (entry && this.policy.isFresh(request, entry)) return this.answer(request, entry, 'hit');
    if (!entry) this.count('miss');
    if (!entry && offline) {
      this.count('ignore');
      throw new IgnoreRequest('it is not in the HTTP cache', { reason: 'httpcache' });
    }
    const conditions = Object.entries((entry && this.policy.validators?.(request, entry)) ?? {});
    for (const [name, value] of conditions) request.headers.set(name, value);
    this.errands.set(request, { stale: entry, conditions: conditions.map(([name]) => name) });
    return undefined;
  }

  async processResponse(request: Request, response: Response): Promise<Response> {
    const errand = this.endErrand(request);
    if (!errand) return response;
    const { stale, conditions } = errand;
    if (stale && response.status === 304 && conditions.length > 0) {
      const current = refreshed(stale.response, response);
      await this.keep(request, current);
      return this.answer(request, { ...stale, response: current }, 'revalidate');
    }
    // A Retry-After must reach the middleware that pauses the host.
    const isDown = response.status >= 500 && !response.headers.has('Retry-After');
    if (stale && isDown && this.policy.servesStale?.(request, stale)) {
      return this.answer(request, stale, 'errorrecovery');
    }
    this.count(stale ? 'invalidate' : 'firsthand');
    await this.keep(request, response);
    return response;
  }

  processException(request: Request, error: Error): Response | undefined {
    const stale = this.endErrand(request)?.stale;
    const serves =
      stale && error instanceof DownloadError && error.transient && this.policy.servesStale?.(request, stale);
    return serves ? this.answer(request, stale, 'errorrecovery') : undefined;
  }

  /** A fingerprint does not tell one Range from another. */
  private passesBy({ address, headers, meta }: Request): boolean {
    const ignored = this.crawler.settings.get('HTTPCACHE_IGNORE_SCHEMES').includes(address.scheme);
    return ignored || Boolean(meta.dontCache) || meta.downloadFile !== undefined || headers.has('Range');
  }

  /** The conditions go again, so that no redirect or retry carries them. */
  private endErrand(request: Request): Errand | undefined {
    const errand = this.errands.get(request);
    this.errands.delete(request);
    if (errand) request.headers.delete(...errand.conditions);
    return errand;
  }

  private answer(request: Request, { response, isPublic }: CacheEntry, outcome: string): Response {
    if (isPublic) request.meta.publicOnly = true;
    this.count(outcome);
    request.meta.fromCache = true;
    // A storage may give the same response again, and later middlewares may edit this one.
    return response.replace({ request });
  }

  private async retrieve(request: Request): Promise<CacheEntry | undefined> {
    const most = this.crawler.settings.get('HTTPCACHE_EXPIRATION_SECS') * 1000 || Infinity;
    try {
      const entry = await this.storage.retrieve(request);
      return entry && Date.now() - entry.storedAt <= most ? entry : undefined;
    } catch (error) {
      this.report(`The HTTP cache counts ${request.toString()} as missing`, error);
      return undefined;
    }
  }

  private async keep(request: Request, response: Response): Promise<void> {
    const isWhole = response.status !== 304 && !request.meta.downloadStopped && !request.meta.dataLoss;
    const ignored = this.crawler.settings.get('HTTPCACHE_IGNORE_HTTP_CODES').includes(response.status);
    if (!isWhole || ignored || !this.policy.shouldStore(request, response)) return this.count('uncacheable');
    const entry = entryOf(request, response);
    const settle = this.crawler.engine.currentSettle(request);
    if (settle) this.heldFailures.get(settle)?.delete(request.url);
    if (!isFailureStatus(response.status)) return this.store(request, entry);
    if (settle) return this.holdFailure(settle, request, entry);
    return request.meta.isProbe ? undefined : this.store(request, entry);
  }

  /** A failure may yet turn out to be an outage, which a later run must not replay as the page's answer. */
  private holdFailure(settle: Settle, request: Request, entry: CacheEntry): void {
    const held = this.heldFailures.get(settle) ?? new Map<string, Request>();
    // Later middlewares may edit the response.
    const copy = { ...entry, response: entry.response.replace() };
    held.set(request.url, request);
    this.heldFailures.set(settle, held);
    settle.after((whole) => {
      const isFinal = settle.request === request ? this.finallyFailed.has(request) : held.get(request.url) === request;
      return whole && isFinal ? this.store(request, copy) : undefined;
    });
  }

  private async store(request: Request, entry: CacheEntry): Promise<void> {
    try {
      await this.storage.store(request, entry);
      this.count('store');
    } catch (error) {
      this.report(`The HTTP cache did not keep ${request.toString()}`, error);
    }
  }

  /** A fault of the cache costs the crawl no page. */
  private report(consequence: string, error: unknown): void {
    this.count('error');
    this.crawler.logger.warn(`${consequence}. ${toError(error).message}`);
  }

  private count(name: string): void {
    this.crawler.stats.incValue(`httpcache/${name}`);
  }
}

/** A retry, or a redirect back to a page, wants another answer than the one that was just stored. */
function asksAgain({ meta, url }: Request): boolean {
  if (meta.retryTimes || meta.retryAfterTimes || meta.retriedFailure) return true;
  if (meta.isProbe || meta.outageTimes !== undefined) return true;
  return meta.redirectUrls?.some((earlier) => canonicalizeUrl(earlier) === canonicalizeUrl(url)) ?? false;
}
