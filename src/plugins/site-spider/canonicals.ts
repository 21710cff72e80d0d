import type { CrawlerContext } from '../../api/context.js';
import { LruCache } from '../../base/lru-cache.js';
import { DownloadError, IgnoreRequest } from '../../http/errors.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { canonicalizeUrl } from '../../http/url/canonical-url.js';
import type { Address } from '../../http/url/url.js';
import { readDirectives, type RobotsDirectives } from './directives.js';

const pageKeyOf = (address: Address): string => canonicalizeUrl(address.bare);

/** Whether two URLs are the same once they are in canonical form. */
export const isSamePage = (one: Address, other: Address): boolean => pageKeyOf(one) === pageKeyOf(other);

const CACHE_SIZE = 10_000;

/**
 * Verifies a page's `rel="canonical"` link before the page is skipped as a duplicate. Many such links lead to a page
 * that is missing, redirects back, or names yet another page. Trusting one of those would lose the page.
 *
 * `SiteSpider` calls `isDuplicate` for each page that may be indexed. A page's key is its URL in canonical form.
 */
export class CanonicalChecker {
  /**
   * For each URL, the key of the original page that it leads to, or `null` if it leads to none. An original is a page
   * that becomes an item: it is not `noindex`, and names no other page as canonical.
   */
  private readonly originalByUrl = new LruCache<string, Promise<string | null> | string | null>(CACHE_SIZE);

  constructor(
    private readonly crawler: CrawlerContext,
    /** The name by which robots directives address this crawler. */
    private readonly agent: string,
    /** Whether a URL is within the crawl's bounds. */
    private readonly isCrawled: (address: Address) => boolean,
  ) {}

  /** Whether the page is a duplicate of its canonical page, which this crawl will yield instead. */
  async isDuplicate(response: Response, directives: RobotsDirectives): Promise<boolean> {
    const ownKey = pageKeyOf(response.request.address);
    const { canonical } = directives;
    const canonicalKey = canonical ? pageKeyOf(canonical) : ownKey;
    // This saves a download if another page names this one as canonical.
    void this.originalByUrl.set(ownKey, keyIfOriginal(response.request.address, directives));
    if (!canonical || canonicalKey === ownKey || !this.isCrawled(canonical)) return false;
    const cached = this.originalByUrl.get(canonicalKey);
    const original = await (cached !== undefined
      ? cached
      : this.originalByUrl.set(canonicalKey, this.fetchOriginal(canonical, response)));
    // A canonical link that leads to no original, or back to this page, is ignored.
    return original !== null && original !== ownKey;
  }

  /** Downloads a canonical URL directly, outside the queue, to find out whether it leads to an original. */
  private async fetchOriginal(address: Address, { meta }: Response): Promise<string | null> {
    try {
      // If the page was rendered, its canonical page is too, because scripts may set the canonical link or `noindex`.
      // Only a rendered page has `renderGaps`.
      const render = meta.render ?? meta.renderGaps !== undefined;
      const request = new Request(address.href, {
        // The guard against private addresses is inherited. The check is optional, so it neither retries nor waits for
        // a host that is down.
        meta: { publicOnly: meta.publicOnly, dontRetry: true, dontWaitForHost: true, render },
      });
      const response = await this.crawler.engine.download(request);
      const isUsable = response.status === 200 && this.isCrawled(response.address);
      return isUsable ? keyIfOriginal(response.address, readDirectives(response, this.agent)) : null;
    } catch (error) {
      if (error instanceof DownloadError || error instanceof IgnoreRequest) return null;
      throw error;
    }
  }
}

function keyIfOriginal(address: Address, { noindex, canonical = address }: RobotsDirectives): string | null {
  return !noindex && isSamePage(canonical, address) ? pageKeyOf(address) : null;
}
