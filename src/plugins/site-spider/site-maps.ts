import type { CrawlerContext } from '../../api/context.js';
import { Interrupted, TscrapyError } from '../../base/errors/errors.js';
import { DownloadError, IgnoreRequest } from '../../http/errors.js';
import type { RequestMeta } from '../../http/meta.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { redact, resolveAddress } from '../../http/url/url.js';
import { feedText } from '../../spiders/feed-text.js';
import { robotsEntries, SITEMAP_META, sitemapEntries, type SitemapEntry } from '../../spiders/sitemap.js';

const SITES_AT_ONCE = 16;

type PageRequest = (url: string, meta: { lastmod: string }) => Request;

/** Finds and reads the sitemaps of a crawl of a site. One that is broken is a failure, and no error of the spider. */
export class SiteMaps {
  constructor(
    private readonly crawler: CrawlerContext,
    private readonly pageRequest: PageRequest,
  ) {}

  /** A sitemap may lie on another host. */
  request(url: string): Request {
    return new Request(url, { callback: 'parseSitemap', meta: { ...SITEMAP_META, allowOffsite: true } });
  }

  /** Requests for the sitemaps that each site's robots.txt names, or else for what its `/sitemap.xml` lists. */
  async *discover(roots: readonly string[], expected: boolean): AsyncIterable<Request> {
    for (let at = 0; at < roots.length; at += SITES_AT_ONCE) {
      const found = await Promise.all(roots.slice(at, at + SITES_AT_ONCE).map((root) => this.atSite(root)));
      for (const [index, requests] of found.entries()) {
        if (requests) yield* requests;
        else if (expected) this.crawler.engine.reportFailure(noSitemap(roots[at + index]!));
      }
    }
  }

  /** The requests for what a sitemap, an index or a robots.txt lists. */
  async read(response: Response): Promise<Iterable<Request>> {
    try {
      return this.requestsFor(await this.entriesOf(response), response);
    } catch (error) {
      this.report(response, error);
      return [];
    }
  }

  private async entriesOf(response: Response): Promise<Iterable<SitemapEntry>> {
    const text = await feedText(this.crawler, response, { lenient: true });
    const asked = response.meta.redirectUrls?.[0] ?? response.url;
    return new URL(asked).pathname.endsWith('/robots.txt')
      ? robotsEntries(text)
      : sitemapEntries(text, this.crawler.settings.get('MAX_NESTING_DEPTH'));
  }

  private *requestsFor(entries: Iterable<SitemapEntry>, response: Response): Iterable<Request> {
    try {
      for (const { kind, loc, lastmod = '' } of entries) {
        const address = loc ? resolveAddress(loc, response.address) : undefined;
        if (!address?.isWeb) {
          this.crawler.stats.incValue('sitemap/invalid_url_count');
          continue;
        }
        const request = kind === 'url' ? this.pageRequest(address.href, { lastmod }) : this.request(address.href);
        // Those that are given as start requests inherit nothing by themselves.
        if (response.meta.publicOnly) request.meta.publicOnly = true;
        yield request;
      }
    } catch (error) {
      this.report(response, error);
    }
  }

  private report({ url }: Response, cause: unknown): void {
    if (!(cause instanceof TscrapyError)) throw cause;
    this.crawler.engine.reportFailure(
      new TscrapyError(`Cannot read the sitemap ${redact(url)}: ${problemOf(cause)}`, { cause }),
    );
  }

  private async atSite(root: string): Promise<Iterable<Request> | undefined> {
    const named = [...((await this.look(new URL('/robots.txt', root), { sizeLimit: 'ROBOTSTXT_MAXSIZE' })) ?? [])];
    return named.length > 0 ? named : this.look(new URL('/sitemap.xml', root), SITEMAP_META);
  }

  /** It is a side trip, since a site that has no sitemap has not failed, and one that has only robots.txt is not up. */
  private async look(url: URL, meta: RequestMeta): Promise<Iterable<Request> | undefined> {
    const { engine, logger } = this.crawler;
    try {
      const response = await engine.download(new Request(url, { meta: { ...meta, allowOffsite: true } }));
      if (response.status >= 500) throw new TscrapyError(`its status is ${response.status}.`);
      return response.status === 200 ? this.requestsFor(await this.entriesOf(response), response) : undefined;
    } catch (error) {
      if (error instanceof IgnoreRequest) return undefined;
      if (!(error instanceof TscrapyError) || error instanceof Interrupted) throw error;
      if (error instanceof DownloadError && error.code === 'TOO_LARGE') {
        engine.reportFailure(error);
        return [];
      }
      // Many sites answer every URL with their home page.
      logger.info(`Found no sitemap at ${redact(url.href)}: ${problemOf(error)}`);
      return undefined;
    }
  }
}

const problemOf = (error: Error): string => (error instanceof DownloadError ? `${error.problem}.` : error.message);

const noSitemap = (root: string): Error =>
  new TscrapyError(
    `${redact(root)} has no sitemap in its robots.txt or at /sitemap.xml. Name one with -a sitemaps=URL.`,
  );
