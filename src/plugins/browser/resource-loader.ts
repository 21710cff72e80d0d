import type { CrawlerContext } from '../../api/context.js';
import type { CacheEntry } from '../../api/http-cache.js';
import { unlessAborted } from '../../base/async/abortable.js';
import { Rfc9111Policy } from '../../downloader/cache/rfc9111-policy.js';
import { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { canNamePlace } from '../../http/session-meta.js';

/** The request headers that are part of the cache key. */
const KEY_HEADERS = ['Origin', 'User-Agent', 'Authorization'];
/**
 * A response that varies by any other header is not cached. Bodies are kept decoded, so the encoding does not matter.
 */
const ALLOWED_VARY = ['accept-encoding', 'origin', 'user-agent'];
/** An estimate of the memory that an entry's headers and request take. */
const ENTRY_OVERHEAD_BYTES = 2048;

/**
 * Downloads the resources that rendered pages request. It keeps scripts, styles and fonts in a cache in memory that all
 * pages share, so that a site sends them once and not for every page. The cache follows the HTTP caching rules, and
 * holds up to `BROWSER_CACHE_SIZE` bytes.
 */
export class ResourceLoader {
  private readonly policy: Rfc9111Policy;
  private readonly policyOpened: Promise<void>;
  /** The entries in order of use, with the least recently used first. */
  private readonly cache = new Map<string, CacheEntry>();
  private cacheBytes = 0;
  /** The crawl's requests that are being sent or received now. */
  private readonly requestsInFlight = new Set<Request>();

  constructor(private readonly crawler: CrawlerContext) {
    this.policy = new Rfc9111Policy(crawler);
    this.policyOpened = this.policy.open();
    crawler.signals.connect('requestReachedDownloader', (request) => {
      this.requestsInFlight.add(request);
    });
    crawler.signals.connect('requestLeftDownloader', (request) => {
      this.requestsInFlight.delete(request);
    });
  }

  /**
   * Whether an unfinished request is waiting only because the crawl chooses to: for a delay, a pause or a retry. The
   * rendering's time limit does not run during such a wait. `slot` is normally the request's host.
   */
  isThrottled({ slot }: Request): boolean {
    // While any request to the same host is in flight, such as the one for robots.txt, the wait is due to the host's
    // own speed, and does not count as throttling.
    return ![...this.requestsInFlight].some((request) => request.slot === slot);
  }

  /** Returns the resource from the cache, or downloads it. Only a request that `isCacheable` uses the cache. */
  async fetch(request: Request, isCacheable: boolean, signal: AbortSignal): Promise<Response> {
    const { settings, stats } = this.crawler;
    const maxBytes = settings.get('BROWSER_CACHE_SIZE');
    const usesCache = isCacheable && maxBytes > 0 && !request.meta.dontCache;
    if (!usesCache) return this.download(request, signal);

    const key = cacheKeyOf(request);
    await this.policyOpened;
    const entry = this.cache.get(key);
    if (entry && this.policy.isFresh(request, entry)) {
      stats.incValue('browser/cache_hit_count');
      this.addToCache(key, entry, maxBytes);
      return entry.response;
    }
    const response = await this.download(request, signal);
    if (this.shouldCache(request, response)) {
      const headers = new Headers(response.headers);
      // The cache key already covers what the response varies by, and a cached response must not set cookies again.
      headers.delete('Vary', 'Set-Cookie');
      this.addToCache(key, { response: response.replace({ headers }), storedAt: Date.now(), variant: '' }, maxBytes);
    }
    return response;
  }

  private download(request: Request, signal: AbortSignal): Promise<Response> {
    return unlessAborted(this.crawler.engine.download(request, { signal }), signal);
  }

  private shouldCache(request: Request, response: Response): boolean {
    if (response.status !== 200 || response.meta.dataLoss) return false;
    const variesOnlyByKey = response.headers.members('Vary').every((name) => ALLOWED_VARY.includes(name));
    return variesOnlyByKey && this.policy.shouldStore(request, response);
  }

  /** Stores an entry as the most recently used, and evicts the oldest entries until the cache fits in `maxBytes`. */
  private addToCache(key: string, entry: CacheEntry, maxBytes: number): void {
    this.removeFromCache(key);
    if (sizeOf(entry) > maxBytes) return;
    this.cache.set(key, entry);
    this.cacheBytes += sizeOf(entry);
    while (this.cacheBytes > maxBytes) this.removeFromCache(this.cache.keys().next().value!);
  }

  private removeFromCache(key: string): void {
    const entry = this.cache.get(key);
    if (entry) this.cacheBytes -= sizeOf(entry);
    this.cache.delete(key);
  }
}

/**
 * Returns the cache key. It includes the cookie jar, the proxy and the request's restrictions, so that a page gets
 * nothing from the cache that it could not have downloaded itself.
 */
function cacheKeyOf({ url, headers, meta }: Request): string {
  const restrictions = [
    meta.cookiejar,
    // Without the session pool, `meta.session` is the spider's own data, which may have no form in JSON.
    canNamePlace(meta.session) ? meta.session : undefined,
    meta.dontMergeCookies,
    meta.proxy,
    meta.publicOnly,
    meta.dontObeyRobotstxt,
    meta.downloadMaxsize,
  ];
  return JSON.stringify([url, ...restrictions, ...KEY_HEADERS.map((name) => headers.get(name))]);
}

const sizeOf = ({ response }: CacheEntry): number => response.body.length + ENTRY_OVERHEAD_BYTES;
