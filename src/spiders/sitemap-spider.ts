import type { Results } from '../api/components.js';
import { refuse } from '../api/settings/kinds.js';
import { bindMethod } from '../api/spider.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { Request, type Callback, type RequestOptions } from '../http/request.js';
import type { Response } from '../http/response.js';
import { redact, resolveAddress } from '../http/url/url.js';
import { feedText } from './feed-text.js';
import { robotsEntries, SITEMAP_META, sitemapEntries, type SitemapEntry } from './sitemap.js';
import { checkSpelling, Spider, startRequest } from './spider.js';
import { toRegExps } from './url-filter.js';

const MEMBERS = ['sitemapUrls', 'sitemapRules', 'sitemapFollow', 'sitemapAlternateLinks', 'sitemapFilter'];
const AS_SITEMAP = { callback: 'parseSitemap', meta: SITEMAP_META };

/** Crawls the pages that sitemaps list. */
export class SitemapSpider extends Spider {
  /** Sitemaps, indexes, or robots.txt files that name them. */
  sitemapUrls: readonly string[] = [];
  // Wider than pairs, since TypeScript infers no tuple for a subclass's field.
  /** Pairs of a URL pattern and a callback. The first match gets the page. With no rules, all go to `parse`. */
  sitemapRules: readonly (readonly (RegExp | string | Callback)[])[] = [];
  /** Patterns for the sitemaps of an index to read. Empty reads all. */
  sitemapFollow: readonly (RegExp | string)[] = [];
  /** Also crawl the versions of each page in other languages. */
  sitemapAlternateLinks = false;
  #rules: { pattern: RegExp; callback: Callback | string }[] = [];
  #follow: RegExp[] = [];

  /** Gets the entries of each sitemap and index as they are read, and gives those to crawl. */
  sitemapFilter(entries: Iterable<SitemapEntry>): Iterable<SitemapEntry> {
    return entries;
  }

  /** @internal */
  override compileSpider(): void {
    checkSpelling(this, MEMBERS);
    for (const list of ['sitemapUrls', 'sitemapRules'] as const) {
      if (!Array.isArray(this[list])) refuse(`The ${list} of spider "${this.name}"`, 'a list', this[list]);
    }
    this.#follow = toRegExps(this.sitemapFollow, 'sitemapFollow');
    this.#rules = this.sitemapRules.map((rule) => {
      const [pattern, callback] = Array.isArray(rule) ? (rule as unknown[]) : [];
      if (typeof callback !== 'string' && typeof callback !== 'function') {
        throw new TscrapyError(
          `Each of the sitemapRules of spider "${this.name}" must be a pair: [pattern, callback].`,
        );
      }
      bindMethod(this, callback as Callback | string);
      return { pattern: toRegExps([pattern as RegExp], 'sitemapRules')[0]!, callback: callback as Callback | string };
    });
  }

  override startRequests(): Results {
    if (this.sitemapUrls.length + this.startUrls.length === 0) {
      this.logger.warn(`Spider "${this.name}" has no sitemapUrls.`);
    }
    const sitemaps = this.sitemapUrls.flatMap((url) => startRequest(this, url, AS_SITEMAP) ?? []);
    return this.startUrls.length > 0 ? [...sitemaps, ...this.startUrlRequests()] : sitemaps;
  }

  /** The callback that reads a sitemap, an index or a robots.txt. */
  async *parseSitemap(response: Response): AsyncIterable<Request> {
    const text = await feedText(this.crawler, response, { lenient: true });
    const urls = [response.url, ...(response.meta.redirectUrls ?? [])];
    const isRobots = urls.some((url) => new URL(url).pathname.endsWith('/robots.txt'));
    const maxDepth = this.settings.get('MAX_NESTING_DEPTH');
    const entries: unknown = isRobots ? [...robotsEntries(text)] : this.sitemapFilter(sitemapEntries(text, maxDepth));
    if (typeof entries !== 'object' || entries === null || !(Symbol.iterator in entries)) {
      throw new TscrapyError(`sitemapFilter returned ${describeValue(entries)}. Return or yield the entries to crawl.`);
    }
    if (isRobots && Array.isArray(entries) && entries.length === 0) {
      this.logger.warn(`${redact(response.url)} names no sitemap.`);
    }
    const broken: string[] = [];
    for (const { kind, loc, lastmod = '', alternate = [] } of entries as Iterable<SitemapEntry>) {
      for (const link of this.sitemapAlternateLinks ? [loc, ...alternate] : [loc]) {
        const address = link ? resolveAddress(link, response.address) : undefined;
        if (!address?.isWeb) broken.push(link);
        const options = address?.isWeb && (isRobots ? AS_SITEMAP : this.#route(kind, address.href));
        if (options) yield new Request(address.href, { meta: { lastmod }, ...options });
      }
    }
    if (broken.length === 0) return;
    this.stats.incValue('sitemap/invalid_url_count', broken.length);
    this.logger.warn(
      `${redact(response.url)} has entries with no http or https URL: ${broken.length}, such as ${describeValue(broken[0])}.`,
    );
  }

  #route(kind: SitemapEntry['kind'], url: string): RequestOptions | undefined {
    if (kind === 'sitemap') {
      const wanted = this.#follow.length === 0 || this.#follow.some((pattern) => pattern.test(url));
      return wanted ? AS_SITEMAP : undefined;
    }
    if (this.#rules.length === 0) return {};
    const rule = this.#rules.find(({ pattern }) => pattern.test(url));
    return rule && ({ callback: rule.callback } as RequestOptions);
  }
}
