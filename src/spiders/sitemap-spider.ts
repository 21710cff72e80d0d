import type { Results } from '../api/components.js';
import { throwInvalidValue } from '../api/settings/parsers.js';
import { bindMethod } from '../api/spider.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { Request, type Callback, type RequestOptions } from '../http/request.js';
import type { Response } from '../http/response.js';
import { redact, resolveAddress } from '../http/url/url.js';
import { readFeedText } from './feed-text.js';
import { readRobotsEntries, SITEMAP_META, readSitemapEntries, type SitemapEntry } from './sitemap.js';
import { checkSpelling, Spider, createStartRequest } from './spider.js';
import { toRegExps } from './url-filter.js';

const CHECKED_MEMBERS = ['sitemapUrls', 'sitemapRules', 'sitemapFollow', 'sitemapAlternateLinks', 'sitemapFilter'];
/** `SITEMAP_META` has a sitemap fetched in every crawl, with no browser, and within `SITEMAP_MAXSIZE`. */
const SITEMAP_REQUEST_OPTIONS = { callback: 'parseSitemap', meta: SITEMAP_META };

/** A spider that crawls the pages that sitemaps list. */
export class SitemapSpider extends Spider {
  /** The URLs of sitemaps, of sitemap indexes, or of robots.txt files that name sitemaps. */
  sitemapUrls: readonly string[] = [];
  // The type is wider than a list of pairs, because TypeScript infers no tuple type for a subclass's field.
  /**
   * Pairs of a URL pattern and a callback. The first match handles the page, and a page that matches no rule is not
   * crawled. Without rules, `parse` handles all pages.
   */
  sitemapRules: readonly (readonly (RegExp | string | Callback)[])[] = [];
  /** Patterns for the sitemaps of an index that are to be read. If it is empty, all are read. */
  sitemapFollow: readonly (RegExp | string)[] = [];
  /** Also crawl the versions of each page in other languages. */
  sitemapAlternateLinks = false;
  #rules: { pattern: RegExp; callback: Callback | string }[] = [];
  #followPatterns: RegExp[] = [];

  /** Receives the entries of each sitemap and index as they are read, and returns or yields the entries to crawl. */
  sitemapFilter(entries: Iterable<SitemapEntry>): Iterable<SitemapEntry> {
    return entries;
  }

  /** @internal Checks the spider's fields and compiles its patterns. */
  override compileSpider(): void {
    checkSpelling(this, CHECKED_MEMBERS);
    for (const list of ['sitemapUrls', 'sitemapRules'] as const) {
      if (!Array.isArray(this[list])) throwInvalidValue(`The ${list} of spider "${this.name}"`, 'a list', this[list]);
    }
    this.#followPatterns = toRegExps(this.sitemapFollow, 'sitemapFollow');
    this.#rules = this.sitemapRules.map((rule) => {
      const [pattern, callback] = Array.isArray(rule) ? (rule as unknown[]) : [];
      if (typeof callback !== 'string' && typeof callback !== 'function') {
        throw new TscrapyError(
          `Each of the sitemapRules of spider "${this.name}" must be a pair: [pattern, callback].`,
        );
      }
      // This throws if the spider has no such method.
      bindMethod(this, callback as Callback | string);
      return { pattern: toRegExps([pattern as RegExp], 'sitemapRules')[0]!, callback: callback as Callback | string };
    });
  }

  override startRequests(): Results {
    if (this.sitemapUrls.length + this.startUrls.length === 0) {
      this.logger.warn(`Spider "${this.name}" has no sitemapUrls.`);
    }
    const sitemaps = this.sitemapUrls.flatMap((url) => createStartRequest(this, url, SITEMAP_REQUEST_OPTIONS) ?? []);
    return this.startUrls.length > 0 ? [...sitemaps, ...this.startUrlRequests()] : sitemaps;
  }

  /** The callback that reads a sitemap, an index or a robots.txt. */
  async *parseSitemap(response: Response): AsyncIterable<Request> {
    // This also unpacks a gzip file. `lenient` accepts bytes that are not valid UTF-8.
    const text = await readFeedText(this.crawler, response, { lenient: true });
    const urls = [response.url, ...(response.meta.redirectUrls ?? [])];
    const isRobots = urls.some((url) => new URL(url).pathname.endsWith('/robots.txt'));
    const maxDepth = this.settings.get('MAX_NESTING_DEPTH');
    const entries: unknown = isRobots
      ? [...readRobotsEntries(text)]
      : this.sitemapFilter(readSitemapEntries(text, maxDepth));
    if (typeof entries !== 'object' || entries === null || !(Symbol.iterator in entries)) {
      throw new TscrapyError(`sitemapFilter returned ${describeValue(entries)}. Return or yield the entries to crawl.`);
    }
    if (isRobots && Array.isArray(entries) && entries.length === 0) {
      this.logger.warn(`${redact(response.url)} names no sitemap.`);
    }
    const invalidLinks: string[] = [];
    for (const { kind, loc, lastmod = '', alternate = [] } of entries as Iterable<SitemapEntry>) {
      for (const link of this.sitemapAlternateLinks ? [loc, ...alternate] : [loc]) {
        const address = link ? resolveAddress(link, response.address) : undefined;
        if (!address?.isWeb) {
          invalidLinks.push(link);
          continue;
        }
        const options = isRobots ? SITEMAP_REQUEST_OPTIONS : this.#requestOptionsFor(kind, address.href);
        // An incremental recrawl reads `meta.lastmod` to learn whether a known page has changed. For a nested sitemap,
        // `options` replaces this `meta`.
        if (options) yield new Request(address.href, { meta: { lastmod }, ...options });
      }
    }
    if (invalidLinks.length === 0) return;
    this.stats.incValue('sitemap/invalid_url_count', invalidLinks.length);
    this.logger.warn(
      `${redact(response.url)} has entries with no http or https URL: ${invalidLinks.length}, such as ${describeValue(invalidLinks[0])}.`,
    );
  }

  /** Returns the options of the request for an entry, or `undefined` if the entry is not to be crawled. */
  #requestOptionsFor(kind: SitemapEntry['kind'], url: string): RequestOptions | undefined {
    if (kind === 'sitemap') {
      const isFollowed = this.#followPatterns.length === 0 || this.#followPatterns.some((pattern) => pattern.test(url));
      return isFollowed ? SITEMAP_REQUEST_OPTIONS : undefined;
    }
    if (this.#rules.length === 0) return {};
    const rule = this.#rules.find(({ pattern }) => pattern.test(url));
    return rule && ({ callback: rule.callback } as RequestOptions);
  }
}
