import type { CrawlerContext } from '../../api/context.js';
import { Interrupted, TscrapyError } from '../../base/errors/errors.js';
import { DownloadError, IgnoreRequest } from '../../http/errors.js';
import type { RequestMeta } from '../../http/meta.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { redact, resolveAddress } from '../../http/url/url.js';
import { readFeedText } from '../../spiders/feed-text.js';
import { readRobotsEntries, SITEMAP_META, readSitemapEntries, type SitemapEntry } from '../../spiders/sitemap.js';

/** How many sites are searched for sitemaps at the same time. */
const SITE_CONCURRENCY = 16;

/** Creates the request for a page that a sitemap lists. */
type CreatePageRequest = (url: string, meta: { lastmod: string }) => Request;

/**
 * Finds and reads the sitemaps for a `SiteSpider`. An invalid sitemap is reported as a failure, and throws no error.
 */
export class SitemapReader {
  constructor(
    private readonly crawler: CrawlerContext,
    private readonly createPageRequest: CreatePageRequest,
  ) {}

  /** Returns the request for a sitemap, which may be on a host outside the crawl. */
  createSitemapRequest(url: string): Request {
    // `SITEMAP_META` has a sitemap fetched in every recrawl, never rendered, and limited by `SITEMAP_MAXSIZE`. The
    // callback is the spider's, and calls `read`.
    return new Request(url, { callback: 'parseSitemap', meta: { ...SITEMAP_META, allowOffsite: true } });
  }

  /**
   * For each site's root URL, yields requests for the sitemaps that its robots.txt names, or else for the entries of
   * its `/sitemap.xml`. With `isSitemapRequired`, a site that has neither is reported as a failure.
   */
  async *discover(roots: readonly string[], isSitemapRequired: boolean): AsyncIterable<Request> {
    for (let batchStart = 0; batchStart < roots.length; batchStart += SITE_CONCURRENCY) {
      const found = await Promise.all(
        roots.slice(batchStart, batchStart + SITE_CONCURRENCY).map((root) => this.discoverAtSite(root)),
      );
      for (const [index, requests] of found.entries()) {
        if (requests) yield* requests;
        else if (isSitemapRequired) this.crawler.engine.reportFailure(noSitemapError(roots[batchStart + index]!));
      }
    }
  }

  /** Returns the requests for the entries of a sitemap, an index or a robots.txt. */
  async read(response: Response): Promise<Iterable<Request>> {
    try {
      return this.requestsFor(await this.entriesOf(response), response);
    } catch (error) {
      this.reportUnreadable(response, error);
      return [];
    }
  }

  private async entriesOf(response: Response): Promise<Iterable<SitemapEntry>> {
    // `lenient` accepts a body that is not valid UTF-8.
    const text = await readFeedText(this.crawler, response, { lenient: true });
    const requestedUrl = response.meta.redirectUrls?.[0] ?? response.url;
    return new URL(requestedUrl).pathname.endsWith('/robots.txt')
      ? readRobotsEntries(text)
      : readSitemapEntries(text, this.crawler.settings.get('MAX_NESTING_DEPTH'));
  }

  private *requestsFor(entries: Iterable<SitemapEntry>, response: Response): Iterable<Request> {
    try {
      for (const { kind, loc, lastmod = '' } of entries) {
        const address = loc ? resolveAddress(loc, response.address) : undefined;
        if (!address?.isWeb) {
          this.crawler.stats.incValue('sitemap/invalid_url_count');
          continue;
        }
        const request =
          // Any other kind of entry names a further sitemap. `lastmod` is `''` if absent, so that its presence marks a
          // page from a sitemap.
          kind === 'url' ? this.createPageRequest(address.href, { lastmod }) : this.createSitemapRequest(address.href);
        // Some of these become start requests, which do not inherit the guard against private addresses by themselves.
        if (response.meta.publicOnly) request.meta.publicOnly = true;
        yield request;
      }
    } catch (error) {
      this.reportUnreadable(response, error);
    }
  }

  private reportUnreadable({ url }: Response, cause: unknown): void {
    if (!(cause instanceof TscrapyError)) throw cause;
    this.crawler.engine.reportFailure(
      new TscrapyError(`Cannot read the sitemap ${redact(url)}: ${problemOf(cause)}`, { cause }),
    );
  }

  private async discoverAtSite(root: string): Promise<Iterable<Request> | undefined> {
    const fromRobots = await this.tryToRead(new URL('/robots.txt', root), { sizeLimit: 'ROBOTSTXT_MAXSIZE' });
    const named = [...(fromRobots ?? [])];
    return named.length > 0 ? named : this.tryToRead(new URL('/sitemap.xml', root), SITEMAP_META);
  }

  /**
   * Returns the requests for the entries of the file at `url`, or `undefined` if there is no such file. The file is
   * downloaded directly, outside the queue, so that it does not count as a page: a missing sitemap is not a failure,
   * and a robots.txt that answers does not show that the site is up.
   */
  private async tryToRead(url: URL, meta: RequestMeta): Promise<Iterable<Request> | undefined> {
    const { engine, logger } = this.crawler;
    try {
      const response = await engine.download(new Request(url, { meta: { ...meta, allowOffsite: true } }));
      if (response.status >= 500) throw new TscrapyError(`its status is ${response.status}.`);
      return response.status === 200 ? this.requestsFor(await this.entriesOf(response), response) : undefined;
    } catch (error) {
      // A middleware has refused the request, as for robots.txt rules.
      if (error instanceof IgnoreRequest) return undefined;
      if (!(error instanceof TscrapyError) || error instanceof Interrupted) throw error;
      if (error instanceof DownloadError && error.code === 'TOO_LARGE') {
        // The file exists, so the result is empty and not `undefined`.
        engine.reportFailure(error);
        return [];
      }
      // This is not a failure, because many sites answer every unknown URL with their home page.
      logger.info(`Found no sitemap at ${redact(url.href)}: ${problemOf(error)}`);
      return undefined;
    }
  }
}

/** Returns a clause such as "its status is 503.", to follow the sitemap's URL in a message. */
const problemOf = (error: Error): string => (error instanceof DownloadError ? `${error.problem}.` : error.message);

const noSitemapError = (root: string): Error =>
  new TscrapyError(
    `${redact(root)} has no sitemap in its robots.txt or at /sitemap.xml. Name one with -a sitemaps=URL.`,
  );
