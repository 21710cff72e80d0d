import type { CrawlerContext } from '../../core/context.js';
import { DownloadError, IgnoreRequest, TscrapyError } from '../../core/errors.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { redact, resolveAddress } from '../../http/url.js';
import { feedText } from '../../spiders/feed-text.js';
import { robotsEntries, sitemapEntries } from '../../spiders/sitemap.js';

const SITES_AT_ONCE = 16;

type PageRequest = (url: string, meta: { lastmod: string }) => Request;

/** Finds and reads the sitemaps of a crawl of a site. */
export class SiteMaps {
  constructor(
    private readonly crawler: CrawlerContext,
    private readonly pageRequest: PageRequest,
  ) {}

  /** A sitemap may lie on another host, and says which pages are due, so it is read in every crawl. */
  request(url: string): Request {
    return new Request(url, { callback: 'parseSitemap', meta: { dontLedger: true, allowOffsite: true } });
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

  /** The requests for what a sitemap or an index lists. */
  async read(response: Response): Promise<Iterable<Request>> {
    const { crawler } = this;
    const text = await feedText(crawler, response, { lenient: true });
    const entries = response.address.pathname.endsWith('/robots.txt') ? robotsEntries(text) : sitemapEntries(text);
    return function* (this: SiteMaps) {
      for (const { kind, loc, lastmod = '' } of entries) {
        const address = loc ? resolveAddress(loc, response.address) : undefined;
        if (!address?.isWeb) {
          crawler.stats.incValue('sitemap/invalid_url_count');
          continue;
        }
        const request = kind === 'url' ? this.pageRequest(address.href, { lastmod }) : this.request(address.href);
        // Those that are given as start requests inherit nothing by themselves.
        if (response.meta.publicOnly) request.meta.publicOnly = true;
        yield request;
      }
    }.call(this);
  }

  /** These are side trips, since a site that has no sitemap has not failed, and one that has only robots.txt is not up. */
  private async atSite(root: string): Promise<Iterable<Request> | undefined> {
    const robots = await this.look(new URL('/robots.txt', root));
    const text = robots && (await feedText(this.crawler, robots, { lenient: true }).catch(asNoSitemap));
    const named = [...robotsEntries(text ?? [])].flatMap(({ loc }) => resolveAddress(loc, robots!.address) ?? []);
    const requests = named.flatMap((address) => (address.isWeb ? this.request(address.href) : []));
    for (const { meta } of robots?.meta.publicOnly ? requests : []) meta.publicOnly = true;
    if (requests.length > 0) return requests;
    const guessed = await this.look(new URL('/sitemap.xml', root));
    return guessed && this.read(guessed).catch(asNoSitemap);
  }

  private async look(url: URL): Promise<Response | undefined> {
    try {
      const response = await this.crawler.engine.download(new Request(url, { meta: { allowOffsite: true } }));
      return response.status === 200 ? response : undefined;
    } catch (error) {
      if (error instanceof DownloadError) this.crawler.logger.info(`While looking for sitemaps, ${error.message}`);
      else if (!(error instanceof IgnoreRequest)) throw error;
      return undefined;
    }
  }
}

/** Many sites answer every URL with their home page. */
function asNoSitemap(error: unknown): undefined {
  if (!(error instanceof TscrapyError)) throw error;
}

const noSitemap = (root: string): Error =>
  new TscrapyError(
    `${redact(root)} has no sitemap in its robots.txt or at /sitemap.xml. Name one with -a sitemaps=URL.`,
  );
