import type { CrawlerContext } from '../../api/context.js';
import { LruCache } from '../../base/lru-cache.js';
import { DownloadError, IgnoreRequest } from '../../http/errors.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { canonicalizeUrl } from '../../http/url/canonical-url.js';
import type { Address } from '../../http/url/url.js';
import { directivesOf, type Directives } from './directives.js';

const spelling = (address: Address): string => canonicalizeUrl(address.bare);

export const isSamePage = (one: Address, other: Address): boolean => spelling(one) === spelling(other);

/**
 * Checks canonical links before they are believed. Many lead to a page that is missing, redirects back, or names another
 * in turn, and to skip a page for one of those would lose it.
 */
export class Canonicals {
  /** For a URL, the page that it leads to if that page is given as an item. */
  private readonly standing = new LruCache<string, Promise<string | null> | string | null>(10_000);

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly agent: string,
    private readonly isCrawled: (address: Address) => boolean,
  ) {}

  /** Whether the page is a copy of the one that it names, which this crawl will give in its place. */
  async isCopy(response: Response, directives: Directives): Promise<boolean> {
    const own = spelling(response.request.address);
    const { canonical } = directives;
    const named = canonical ? spelling(canonical) : own;
    void this.standing.set(own, standsAs(response.request.address, directives));
    if (!canonical || named === own || !this.isCrawled(canonical)) return false;
    const known = this.standing.get(named);
    const original = await (known !== undefined ? known : this.standing.set(named, this.fetch(canonical, response)));
    return original !== null && original !== own;
  }

  private async fetch(address: Address, { meta }: Response): Promise<string | null> {
    try {
      // Scripts may set a page's canonical link, or its noindex.
      const render = meta.render ?? meta.renderGaps !== undefined;
      const trip = new Request(address.href, {
        meta: { publicOnly: meta.publicOnly, dontRetry: true, dontWaitForHost: true, render },
      });
      const response = await this.crawler.engine.download(trip);
      const usable = response.status === 200 && this.isCrawled(response.address);
      return usable ? standsAs(response.address, directivesOf(response, this.agent)) : null;
    } catch (error) {
      if (error instanceof DownloadError || error instanceof IgnoreRequest) return null;
      throw error;
    }
  }
}

function standsAs(address: Address, { noindex, canonical = address }: Directives): string | null {
  return !noindex && isSamePage(canonical, address) ? spelling(address) : null;
}
