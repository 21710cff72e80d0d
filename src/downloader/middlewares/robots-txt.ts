import { AsyncLocalStorage } from 'node:async_hooks';
import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { ownFaultOf } from '../../api/describe-failure.js';
import { andThen, type Awaitable } from '../../base/async/awaitable.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { DownloadError, IgnoreRequest } from '../../http/errors.js';
import type { RequestMeta } from '../../http/meta.js';
import { Request } from '../../http/request.js';
import { redact } from '../../http/url/url.js';
import { productToken, RobotsFile } from '../robots-file.js';

/** A site's rules, or why they could not be had. */
type Verdict = RobotsFile | DownloadError;

/** What is known of one site's robots.txt. */
interface Entry {
  readonly verdict: Awaitable<Verdict>;
  readonly expires: number;
  /** The fetch has failed or was refused, as it would be in an outage. This is how many outages had ended by then. */
  readonly doubtfulAt?: number;
}

const RULES_KEPT_MS = 24 * 3600 * 1000;
const FAILURE_KEPT_MS = 60 * 1000;
const NO_RULES = new RobotsFile(Buffer.alloc(0));
/** A 403 allows everything, as any 4xx does. But it is also what a site answers when it has banned the crawl. */
const REFUSED = new RobotsFile(Buffer.alloc(0));

/**
 * Obeys robots.txt and its Crawl-delay. Expired rules stay in force while they cannot be fetched anew. A site with no
 * known rules and an unreachable robots.txt is sent nothing, which the engine takes as an outage if the site has worked.
 */
export class RobotsTxtMiddleware implements DownloaderMiddleware {
  private readonly sites = new LruCache<string, Entry>(50_000);
  /** Marks the side trips that a fetch of robots.txt causes, such as one for a token. They cannot wait for it. */
  private readonly fetching = new AsyncLocalStorage<true>();
  private fetches = 0;
  private outagesEnded = 0;

  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('ROBOTSTXT_OBEY')) throw new NotConfigured();
    crawler.signals.connect('outageEnded', () => {
      this.outagesEnded += 1;
    });
  }

  processRequest(request: Request): Awaitable<void> {
    if (request.meta.dontObeyRobotstxt || !request.address.isWeb || this.fetching.getStore()) return;
    return andThen(this.verdictFor(request), (verdict) => {
      if (verdict instanceof DownloadError) {
        if (verdict.code === 'PRIVATE_ADDRESS' && !verdict.request.meta.redirectUrls) {
          throw new DownloadError(request, verdict.problem, { code: verdict.code });
        }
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
    if (known && this.isCurrent(known, request)) return known.verdict;
    const pending = this.refresh(key, request, known);
    this.sites.set(key, { verdict: pending, expires: Infinity });
    return pending;
  }

  private isCurrent({ verdict, expires, doubtfulAt }: Entry, { meta }: Request): boolean {
    if (meta.isProbe && verdict instanceof DownloadError) return false;
    return expires > performance.now() && (doubtfulAt === undefined || doubtfulAt === this.outagesEnded);
  }

  private async refresh(key: string, request: Request, earlier: Entry | undefined): Promise<Verdict> {
    this.fetches += 1;
    try {
      const fetched = await this.fetching.run(true, () => this.fetch(request));
      const entry = this.entryFor(fetched, request, earlier?.verdict);
      this.sites.set(key, entry);
      return entry.verdict;
    } catch (error) {
      if (earlier) this.sites.set(key, earlier);
      else this.sites.delete(key);
      throw error;
    } finally {
      this.fetches -= 1;
      // While it is enabled, it slows every promise of the process.
      if (this.fetches === 0) this.fetching.disable();
    }
  }

  private entryFor(fetched: Verdict, request: Request, earlier: unknown): Entry & { verdict: Verdict } {
    const now = performance.now();
    if (fetched instanceof RobotsFile && fetched !== REFUSED) return { verdict: fetched, expires: now + RULES_KEPT_MS };
    const doubtfulAt = this.outagesEnded;
    if (earlier instanceof RobotsFile && earlier !== REFUSED) {
      return { verdict: earlier, expires: now + FAILURE_KEPT_MS, doubtfulAt };
    }
    if (fetched instanceof RobotsFile) return { verdict: fetched, expires: now + RULES_KEPT_MS, doubtfulAt };
    // A fault of this worker's own is not remembered against the site.
    const isOwnFault = ownFaultOf(fetched, request) !== undefined;
    return { verdict: fetched, expires: isOwnFault ? now : now + FAILURE_KEPT_MS, doubtfulAt };
  }

  private async fetch(request: Request): Promise<Verdict> {
    const { engine, stats } = this.crawler;
    const trip = robotsRequestFor(request);
    stats.incValue('robotstxt/request_count');
    try {
      const { status, body } = await engine.download(trip, { parent: request });
      stats.incValue('robotstxt/response_count');
      stats.incValue(`robotstxt/response_status_count/${status}`);
      if (status >= 500 || status === 429) {
        return new DownloadError(trip, `HTTP status ${status}`, { code: 'HTTP_STATUS' });
      }
      if (status === 403) return REFUSED;
      if (status < 200 || status >= 300) return NO_RULES;
      return await this.adopt(new RobotsFile(this.withinLimit(body, trip)), request);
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

/** The request for the robots.txt of `page`. It takes the same way as the page would. */
function robotsRequestFor(page: Request): Request {
  const { downloadSlot, cookiejar, proxy, proxyAuthFor, publicOnly = false, isProbe, retriedFailure } = page.meta;
  const meta: RequestMeta = {
    downloadSlot,
    cookiejar,
    proxy,
    proxyAuthFor,
    publicOnly,
    retriedFailure,
    dontObeyRobotstxt: true,
    // The page fails in its place, and waits for the host.
    dontWaitForHost: true,
    allowOffsite: true,
    sizeLimit: 'ROBOTSTXT_MAXSIZE',
  };
  if (isProbe) Object.assign(meta, { isProbe, downloadTimeout: page.meta.downloadTimeout });
  const headers = {
    'User-Agent': page.headers.get('User-Agent') ?? undefined,
    'Proxy-Authorization': page.headers.get('Proxy-Authorization') ?? undefined,
  };
  return new Request(new URL('/robots.txt', page.url), { meta, headers });
}
