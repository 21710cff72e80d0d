import { AsyncLocalStorage } from 'node:async_hooks';
import { andThen, type Awaitable } from '../../core/awaitable.js';
import type { DownloaderMiddleware } from '../../core/components.js';
import type { CrawlerContext } from '../../core/context.js';
import { DownloadError, IgnoreRequest, NotConfigured } from '../../core/errors.js';
import { RecentCache } from '../../core/recent-cache.js';
import { Request } from '../../http/request.js';
import { redact } from '../../http/url.js';
import { productToken, RobotsFile } from '../robots-file.js';

/** A site's rules, or why they could not be had. */
type Verdict = RobotsFile | DownloadError;

const RULES_KEPT_MS = 24 * 3600 * 1000;
const FAILURE_KEPT_MS = 60 * 1000;
const NO_RULES = new RobotsFile(Buffer.alloc(0));

/** Obeys robots.txt and its Crawl-delay. While a site's robots.txt is unreachable, its requests fail. */
export class RobotsTxtMiddleware implements DownloaderMiddleware {
  private readonly sites = new RecentCache<string, { verdict: Awaitable<Verdict>; expires: number }>(50_000);
  /** Marks the side trips that a fetch of robots.txt causes, such as one for a token. They cannot wait for it. */
  private readonly fetching = new AsyncLocalStorage<true>();
  private fetches = 0;

  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('ROBOTSTXT_OBEY')) throw new NotConfigured();
  }

  processRequest(request: Request): Awaitable<void> {
    if (request.meta.dontObeyRobotstxt || !request.address.isWeb || this.fetching.getStore()) return;
    return andThen(this.verdictFor(request), (verdict) => {
      if (verdict instanceof DownloadError) {
        if (verdict.code === 'PRIVATE_ADDRESS' && !verdict.request.meta.redirectUrls)
          throw new DownloadError(request, verdict.problem, { code: verdict.code });
        const problem = `its robots.txt is unreachable: ${verdict.problem}`;
        throw new DownloadError(request, problem, { cause: verdict, code: 'ROBOTSTXT_UNREACHABLE' });
      }
      if (verdict.allows(request.address, this.agentOf(request))) return;
      this.crawler.stats.incValue('robotstxt/forbidden');
      throw new IgnoreRequest('robots.txt forbids it', { reason: 'robots' });
    });
  }

  /** A failure through one request's proxy says nothing of the way through another, nor does a refusal of the guard's. */
  private verdictFor(request: Request): Awaitable<Verdict> {
    const { address, meta } = request;
    return andThen(this.verdictUnder(address.origin, request), (verdict) =>
      verdict instanceof DownloadError &&
      (verdict.request.meta.proxy !== meta.proxy || (verdict.code === 'PRIVATE_ADDRESS' && !meta.publicOnly))
        ? this.verdictUnder(`${address.origin} ${meta.proxy} ${meta.publicOnly}`, request)
        : verdict,
    );
  }

  private verdictUnder(key: string, request: Request): Awaitable<Verdict> {
    const known = this.sites.get(key);
    if (known && known.expires > performance.now()) return known.verdict;
    this.fetches += 1;
    const pending = this.fetching
      .run(true, () => this.fetch(request))
      .then(
        (verdict) => {
          const kept = verdict instanceof RobotsFile ? RULES_KEPT_MS : FAILURE_KEPT_MS;
          return this.sites.set(key, { verdict, expires: performance.now() + kept }).verdict;
        },
        (error: unknown) => {
          this.sites.delete(key);
          throw error;
        },
      )
      // While it is enabled, it slows every promise of the process.
      .finally(() => --this.fetches === 0 && this.fetching.disable());
    return this.sites.set(key, { verdict: pending, expires: Infinity }).verdict;
  }

  private async fetch(request: Request): Promise<Verdict> {
    const { engine, stats } = this.crawler;
    const { downloadSlot, cookiejar, proxy, proxyAuthFor, publicOnly = false } = request.meta;
    const own = { dontObeyRobotstxt: true, allowOffsite: true, sizeLimit: 'ROBOTSTXT_MAXSIZE' } as const;
    const meta = { downloadSlot, cookiejar, proxy, proxyAuthFor, publicOnly, ...own };
    const headers = {
      'User-Agent': request.headers.get('User-Agent') ?? undefined,
      'Proxy-Authorization': request.headers.get('Proxy-Authorization') ?? undefined,
    };
    const trip = new Request(new URL('/robots.txt', request.url), { meta, headers });
    stats.incValue('robotstxt/request_count');
    try {
      const { status, body } = await engine.download(trip);
      stats.incValue('robotstxt/response_count');
      stats.incValue(`robotstxt/response_status_count/${status}`);
      if (status >= 500 || status === 429)
        return new DownloadError(trip, `HTTP status ${status}`, { code: 'HTTP_STATUS' });
      return status >= 200 && status < 300
        ? await this.adopt(new RobotsFile(this.withinLimit(body, trip)), request)
        : NO_RULES;
    } catch (error) {
      if (error instanceof IgnoreRequest) return NO_RULES;
      if (!(error instanceof DownloadError)) throw error;
      stats.incValue(`robotstxt/exception_count/${error.code}`);
      // By the RFC, a file that redirects lead nowhere from is one that does not exist.
      return error.code.includes('REDIRECT') ? NO_RULES : error;
    }
  }

  /** A part of a line could allow what the whole forbids, so the cut is made between lines. */
  private withinLimit(body: Buffer, trip: Request): Buffer {
    const most = this.crawler.settings.get('ROBOTSTXT_MAXSIZE');
    if (body.length <= most) return body;
    this.crawler.logger.warn(
      `${redact(trip.url)} is larger than ROBOTSTXT_MAXSIZE (${most} bytes). The rest is not read.`,
    );
    return body.subarray(0, Math.max(body.lastIndexOf(0x0a, most), body.lastIndexOf(0x0d, most), 0));
  }

  private async adopt(file: RobotsFile, request: Request): Promise<RobotsFile> {
    const { hosts, logger, settings } = this.crawler;
    const asked = file.crawlDelay(this.agentOf(request));
    const delay = Math.min(asked, settings.get('ROBOTSTXT_MAX_CRAWL_DELAY'));
    if (delay === 0) return file;
    const cut = delay < asked ? `, which ROBOTSTXT_MAX_CRAWL_DELAY cuts to ${delay} s` : '';
    logger.info(`${request.address.origin} asks for ${asked} s between requests${cut}.`);
    await hosts.setDelay(request.slot, delay, { floor: true });
    return file;
  }

  private agentOf({ headers }: Request): string {
    const { settings } = this.crawler;
    return productToken(
      settings.get('ROBOTSTXT_USER_AGENT') ?? headers.get('User-Agent') ?? settings.get('USER_AGENT') ?? '',
    );
  }
}
