import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { exponentialBackoff } from '../../base/async/backoff.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import { isProxyFile, readProxyFile } from '../../http/proxy-list.js';
import { parseProxy } from '../../http/proxy.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { isResting, SessionProxies, type PooledProxy } from '../sessions/session-proxies.js';

/**
 * Sends requests that have no `meta.proxy` through the proxies of `PROXY_POOL` in rotation. A proxy that fails rests:
 * it is left out for a time that doubles with each consecutive failure. A failure is an error of the proxy itself, a
 * transient download error, or a status in `PROXY_POOL_HTTP_CODES`. Only after the first kind does this class resend
 * the request. RetryMiddleware handles the others.
 *
 * A request in a session takes no turn, and goes through the session's proxy.
 */
export class ProxyPoolMiddleware implements DownloaderMiddleware {
  /** @internal */
  readonly sessionProxies: SessionProxies;
  private readonly pooledProxies: readonly PooledProxy[];
  private readonly assignedProxies = new WeakMap<Request, PooledProxy>();
  private rotationCount = 0;
  private fallbackRotationCount = 0;

  constructor(private readonly crawler: CrawlerContext) {
    this.pooledProxies = crawler.settings
      .get('PROXY_POOL')
      // An entry is a proxy's URL, or `@FILE` for a file that lists proxies.
      .flatMap((entry) => (isProxyFile(entry) ? readProxyFile(entry.slice(1), crawler.logger) : entry))
      .map((url) => ({
        url,
        label: parseProxy(url, 'PROXY_POOL').label,
        consecutiveFailures: 0,
        restsUntilMs: 0,
        brokenUntilMs: 0,
      }));
    if (this.pooledProxies.length === 0) throw new NotConfigured();
    this.sessionProxies = new SessionProxies(this.pooledProxies);
  }

  processRequest(request: Request): void {
    if (request.meta.proxy !== undefined || !request.address.isWeb) return;
    const sessionProxy = request.meta.sessionUsed === undefined ? undefined : this.sessionProxies.take(request);
    const proxy = sessionProxy ?? this.chooseNextProxy();
    this.assignedProxies.set(request, proxy);
    request.meta.proxy = proxy.url;
    // The request's own credentials are not sent, because nothing says which proxy of the pool they are for.
    request.headers.delete('Proxy-Authorization');
  }

  processResponse(request: Request, response: Response): Response {
    const proxy = this.unassignProxy(request);
    if (!proxy || request.meta.fromCache) return response;
    if (this.crawler.settings.get('PROXY_POOL_HTTP_CODES').includes(response.status)) {
      this.rest(proxy, `status ${response.status}`);
    } else {
      proxy.consecutiveFailures = 0;
    }
    return response;
  }

  processException(request: Request, error: Error): Request | undefined {
    const proxy = this.unassignProxy(request);
    if (!proxy || !(error instanceof DownloadError)) return undefined;
    const failedAtProxy = error.code.startsWith('PROXY_');
    if (failedAtProxy || error.transient) {
      this.rest(proxy, error.code);
      proxy.brokenUntilMs = proxy.restsUntilMs;
    }
    // A login cannot change its proxy. It fails, and a new session logs in through another.
    return failedAtProxy && request.meta.sessionLogin === undefined ? this.retryWithNextProxy(request) : undefined;
  }

  /**
   * Returns the next proxy that is not resting. If every proxy is resting, the site may be at fault, so the proxies
   * with the fewest failures stay in rotation.
   */
  private chooseNextProxy(): PooledProxy {
    const { pooledProxies } = this;
    for (let tries = 0; tries < pooledProxies.length; tries++) {
      const proxy = pooledProxies[this.rotationCount % pooledProxies.length]!;
      this.rotationCount++;
      if (!isResting(proxy)) return proxy;
    }
    const fewest = Math.min(...pooledProxies.map(({ consecutiveFailures }) => consecutiveFailures));
    const best = pooledProxies.filter(({ consecutiveFailures }) => consecutiveFailures === fewest);
    const fallback = best[this.fallbackRotationCount % best.length]!;
    this.fallbackRotationCount++;
    return fallback;
  }

  /**
   * Removes the pool's proxy from the request, so that a retry gets another proxy and the proxy's password is never
   * stored with a queued request.
   */
  private unassignProxy(request: Request): PooledProxy | undefined {
    const proxy = this.assignedProxies.get(request);
    const wasAssigned = this.assignedProxies.delete(request);
    if (wasAssigned) delete request.meta.proxy;
    return proxy;
  }

  private rest(proxy: PooledProxy, reason: string): void {
    const { logger, settings, stats } = this.crawler;
    // Requests that were in flight at the same time count as one failure.
    if (isResting(proxy)) return;
    const seconds = exponentialBackoff(
      settings.get('PROXY_POOL_REST'),
      proxy.consecutiveFailures,
      settings.get('PROXY_POOL_MAX_REST'),
    );
    proxy.consecutiveFailures++;
    proxy.restsUntilMs = performance.now() + seconds * 1000;
    stats.incValue('proxy_pool/rest_count');
    logger.warn(`The proxy ${proxy.label} failed (${reason}), and rests for ${seconds} s.`);
  }

  /**
   * Returns a copy of the request for the next proxy, or `undefined` if it has had as many tries as there are proxies
   * or must not be retried. The site never saw the request, so this does not use up one of its retries.
   */
  private retryWithNextProxy(request: Request): Request | undefined {
    const { settings, stats } = this.crawler;
    const proxySwitches = (request.meta.proxySwitches ?? 0) + 1;
    if (proxySwitches >= this.pooledProxies.length || request.meta.dontRetry || !settings.get('RETRY_ENABLED')) {
      return undefined;
    }
    stats.incValue('proxy_pool/switch_count');
    return request.repeat({ meta: { ...request.meta, proxySwitches } });
  }
}
