import { AsyncLocalStorage } from 'node:async_hooks';
import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { workerFaultOf } from '../../api/describe-failure.js';
import { andThen, type Awaitable } from '../../base/async/awaitable.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { DownloadError, IgnoreRequest } from '../../http/errors.js';
import type { RequestMeta } from '../../http/meta.js';
import { Request } from '../../http/request.js';
import { redact } from '../../http/url/url.js';
import { ownHeader } from '../profiles/profile-headers.js';
import { profileNameOf } from '../profiles/profile.js';
import { productToken, RobotsFile } from '../robots-file.js';

/** The rules of a site's robots.txt, or the error that kept them from being fetched. */
type RobotsResult = RobotsFile | DownloadError;

/** The cache entry for one site's robots.txt. */
interface RobotsEntry {
  /** A promise while the file is being fetched. */
  readonly result: Awaitable<RobotsResult>;
  readonly expiresAtMs: number;
  /**
   * Set if the fetch failed or got a 403, either of which may mean that the host was down (an outage). It is the value
   * of `outagesEnded` at the time, so the entry expires as soon as any host comes back from an outage.
   */
  readonly validForOutageCount?: number;
}

const RULES_TTL_MS = 24 * 3600 * 1000;
const FAILURE_TTL_MS = 60 * 1000;
const MAX_CACHED_SITES = 50_000;
/** The product token of every browser's User-Agent. */
const BROWSER_TOKEN = 'Mozilla';
const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;

const NO_RULES = new RobotsFile(Buffer.alloc(0));
/**
 * A 403 allows everything, as any 4xx does. It has its own object so that it can be recognized: a site that has banned
 * the crawl also sends 403, which must not cancel its known rules.
 */
const NO_RULES_AFTER_403 = new RobotsFile(Buffer.alloc(0));

/**
 * Obeys robots.txt, including its Crawl-delay. Expired rules stay in force for as long as new ones cannot be fetched.
 * If a site has no known rules and its robots.txt is unreachable, its requests fail without being sent. If the site has
 * worked before, the engine treats that as an outage: it pauses the host until it is back.
 */
export class RobotsTxtMiddleware implements DownloaderMiddleware {
  private readonly robotsCache = new LruCache<string, RobotsEntry>(MAX_CACHED_SITES);
  /**
   * Marks the downloads that a fetch of robots.txt itself causes, such as a middleware's request for a token. They are
   * not checked against robots.txt, because they would wait for the fetch that is waiting for them.
   */
  private readonly robotsFetchContext = new AsyncLocalStorage<true>();
  private activeRobotsFetches = 0;
  private outagesEnded = 0;

  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('ROBOTSTXT_OBEY')) throw new NotConfigured();
    crawler.signals.connect('outageEnded', () => {
      this.outagesEnded += 1;
    });
  }

  processRequest(request: Request): Awaitable<void> {
    if (request.meta.dontObeyRobotstxt || !request.address.isWeb || this.robotsFetchContext.getStore()) return;
    return andThen(this.robotsResultFor(request), (result) => {
      if (result instanceof DownloadError) {
        // The guard against private addresses has refused the site itself, and not the target of a redirect, so the
        // page gets that error and not one about robots.txt.
        if (result.code === 'PRIVATE_ADDRESS' && !result.request.meta.redirectUrls) {
          throw new DownloadError(request, result.problem, { code: result.code });
        }
        const problem = `its robots.txt is unreachable: ${result.problem}`;
        throw new DownloadError(request, problem, { cause: result, code: 'ROBOTSTXT_UNREACHABLE' });
      }
      if (result.allows(request.address, this.robotsAgentOf(request))) return;
      this.crawler.stats.incValue('robotstxt/forbidden');
      throw new IgnoreRequest('robots.txt forbids it', { reason: 'robots' });
    });
  }

  /**
   * Returns the result for the request's origin. A cached failure may not apply to this request, which then gets a
   * cache entry of its own: the failed fetch may have used another proxy, or have been refused by the address guard.
   */
  private robotsResultFor(request: Request): Awaitable<RobotsResult> {
    const { address, meta } = request;
    return andThen(this.cachedRobotsResult(address.origin, request), (result) => {
      if (!(result instanceof DownloadError)) return result;
      const usedOtherProxy = result.request.meta.proxy !== meta.proxy;
      const wasGuardedUnlikeThis = result.code === 'PRIVATE_ADDRESS' && !meta.publicOnly;
      if (!usedOtherProxy && !wasGuardedUnlikeThis) return result;
      return this.cachedRobotsResult(`${address.origin} ${meta.proxy} ${meta.publicOnly}`, request);
    });
  }

  private cachedRobotsResult(key: string, request: Request): Awaitable<RobotsResult> {
    const cached = this.robotsCache.get(key);
    if (cached && this.isCurrent(cached, request)) return cached.result;
    const pending = this.refreshRobotsEntry(key, request, cached);
    // Other requests for the site share this fetch.
    this.robotsCache.set(key, { result: pending, expiresAtMs: Infinity });
    return pending;
  }

  private isCurrent({ result, expiresAtMs, validForOutageCount }: RobotsEntry, { meta }: Request): boolean {
    // A probe tests whether a host that was down is back, so a cached failure must not answer it.
    if (meta.isProbe && result instanceof DownloadError) return false;
    return (
      expiresAtMs > performance.now() &&
      (validForOutageCount === undefined || validForOutageCount === this.outagesEnded)
    );
  }

  private async refreshRobotsEntry(
    key: string,
    request: Request,
    previous: RobotsEntry | undefined,
  ): Promise<RobotsResult> {
    this.activeRobotsFetches += 1;
    try {
      const fetched = await this.robotsFetchContext.run(true, () => this.fetchRobotsFile(request));
      const entry = this.createRobotsEntry(fetched, request, previous?.result);
      this.robotsCache.set(key, entry);
      return entry.result;
    } catch (error) {
      // The error is not about the site, as when the crawl is stopping. The pending entry is undone, so that the next
      // request fetches again.
      if (previous) this.robotsCache.set(key, previous);
      else this.robotsCache.delete(key);
      throw error;
    } finally {
      this.activeRobotsFetches -= 1;
      // An enabled AsyncLocalStorage slows every promise of the process.
      if (this.activeRobotsFetches === 0) this.robotsFetchContext.disable();
    }
  }

  /** Decides what to cache after a fetch. If the fetch failed or got a 403, the previous rules stay in force. */
  private createRobotsEntry(
    fetched: RobotsResult,
    request: Request,
    previous: unknown,
  ): RobotsEntry & { result: RobotsResult } {
    const now = performance.now();
    if (fetched instanceof RobotsFile && fetched !== NO_RULES_AFTER_403) {
      return { result: fetched, expiresAtMs: now + RULES_TTL_MS };
    }
    const validForOutageCount = this.outagesEnded;
    if (previous instanceof RobotsFile && previous !== NO_RULES_AFTER_403) {
      return { result: previous, expiresAtMs: now + FAILURE_TTL_MS, validForOutageCount };
    }
    // A 403 from a site with no known rules allows everything.
    if (fetched instanceof RobotsFile) return { result: fetched, expiresAtMs: now + RULES_TTL_MS, validForOutageCount };
    // A fault of this worker, such as a broken proxy, says nothing about the site, so it is not cached.
    const isOwnFault = workerFaultOf(fetched, request) !== undefined;
    return { result: fetched, expiresAtMs: isOwnFault ? now : now + FAILURE_TTL_MS, validForOutageCount };
  }

  private async fetchRobotsFile(request: Request): Promise<RobotsResult> {
    const { engine, stats } = this.crawler;
    const robotsRequest = robotsRequestFor(request);
    stats.incValue('robotstxt/request_count');
    try {
      // This download bypasses the queue, and is made on behalf of the page's request (`parent`).
      const { status, body } = await engine.download(robotsRequest, { parent: request });
      stats.incValue('robotstxt/response_count');
      stats.incValue(`robotstxt/response_status_count/${status}`);
      if (status >= 500 || status === 429) {
        return new DownloadError(robotsRequest, `HTTP status ${status}`, { code: 'HTTP_STATUS' });
      }
      if (status === 403) return NO_RULES_AFTER_403;
      if (status < 200 || status >= 300) return NO_RULES;
      return await this.applyCrawlDelay(new RobotsFile(this.truncateRobotsFile(body, robotsRequest)), request);
    } catch (error) {
      // A middleware has dropped the request for robots.txt, which counts as a missing file.
      if (error instanceof IgnoreRequest) return NO_RULES;
      if (!(error instanceof DownloadError)) throw error;
      stats.incValue(`robotstxt/exception_count/${error.code}`);
      // By RFC 9309, a robots.txt whose redirects lead nowhere counts as missing.
      return error.code.includes('REDIRECT') ? NO_RULES : error;
    }
  }

  /** Cuts a file to `ROBOTSTXT_MAXSIZE` at a line break, because half a rule could allow what the rule forbids. */
  private truncateRobotsFile(body: Buffer, robotsRequest: Request): Buffer {
    const maxBytes = this.crawler.settings.get('ROBOTSTXT_MAXSIZE');
    if (body.length <= maxBytes) return body;
    this.crawler.logger.warn(
      `${redact(robotsRequest.url)} is larger than ROBOTSTXT_MAXSIZE (${maxBytes} bytes). The rest is not read.`,
    );
    const lastLineBreak = Math.max(body.lastIndexOf(LINE_FEED, maxBytes), body.lastIndexOf(CARRIAGE_RETURN, maxBytes));
    return body.subarray(0, Math.max(lastLineBreak, 0));
  }

  /** Sets the file's Crawl-delay as the minimum delay of the host, and returns the file. */
  private async applyCrawlDelay(file: RobotsFile, request: Request): Promise<RobotsFile> {
    const { hosts, logger, settings } = this.crawler;
    const requestedDelay = file.crawlDelay(this.robotsAgentOf(request));
    const delay = Math.min(requestedDelay, settings.get('ROBOTSTXT_MAX_CRAWL_DELAY'));
    if (delay === 0) return file;
    const capNote = delay < requestedDelay ? `, which ROBOTSTXT_MAX_CRAWL_DELAY cuts to ${delay} s` : '';
    logger.info(`${request.address.origin} asks for ${requestedDelay} s between requests${capNote}.`);
    await hosts.setDelay(request.slot, delay, { floor: true });
    return file;
  }

  private robotsAgentOf(request: Request): string {
    const { settings } = this.crawler;
    const chosen = settings.get('ROBOTSTXT_USER_AGENT');
    if (chosen !== null) return productToken(chosen);
    const ownAgent = ownHeader(request, 'User-Agent');
    const crawlAgent = settings.get('USER_AGENT');
    if (profileNameOf(settings, request) === null) return productToken(ownAgent ?? crawlAgent ?? '');
    // A browser's name is passed over, so that a profile does not free a crawler from the rules that name it.
    const tokens = [ownAgent, crawlAgent].flatMap((agent) => (agent ? productToken(agent) : []));
    return tokens.find((token) => token !== BROWSER_TOKEN) ?? 'tscrapy';
  }
}

/**
 * Returns the request for the robots.txt of `page`, with the page's proxy, `downloadSlot`, cookie jar, user agent and client profile.
 */
function robotsRequestFor(page: Request): Request {
  // `proxyAuthFor` binds the Proxy-Authorization header to its proxy. `publicOnly` forbids private addresses.
  // `retriedFailure` keeps the HTTP cache from replaying the failure of an earlier run.
  const { downloadSlot, cookiejar, proxy, proxyAuthFor, publicOnly = false, isProbe, retriedFailure } = page.meta;
  const meta: RequestMeta = {
    downloadSlot,
    cookiejar,
    proxy,
    proxyAuthFor,
    publicOnly,
    retriedFailure,
    dontObeyRobotstxt: true,
    // If the host is down, this request fails at once. The page's request then fails too, and waits for the host.
    dontWaitForHost: true,
    allowOffsite: true,
    sizeLimit: 'ROBOTSTXT_MAXSIZE',
  };
  if (page.meta.clientProfile !== undefined) meta.clientProfile = page.meta.clientProfile;
  // If the page tests whether a host that was down is back (a probe), this request is a part of that test.
  if (isProbe) Object.assign(meta, { isProbe, downloadTimeout: page.meta.downloadTimeout });
  const headers = {
    'User-Agent': ownHeader(page, 'User-Agent') ?? undefined,
    'Proxy-Authorization': page.headers.get('Proxy-Authorization') ?? undefined,
  };
  return new Request(new URL('/robots.txt', page.url), { meta, headers });
}
