import { hash } from 'node:crypto';
import { nonNegativeInteger } from '../../api/settings/parsers.js';
import { describeValue, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { toList } from '../../base/options.js';
import { productToken } from '../../downloader/robots-file.js';
import type { RequestMeta } from '../../http/meta.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { addressOf, redact, type Address } from '../../http/url/url.js';
import { LinkExtractor } from '../../spiders/link-extractor.js';
import { Spider } from '../../spiders/spider.js';
import { SERIES_STAT } from '../extensions/monitor-checks.js';
import type { RecrawlOptions } from '../ledger/meta.js';
import { SiteBounds } from './bounds.js';
import { CanonicalChecker, isSamePage } from './canonicals.js';
import { readDirectives } from './directives.js';
import type { SitePage } from './page.js';
import { canReadPdf } from './pdf-content.js';
import { readPage } from './read-page.js';
import { SitemapReader } from './site-maps.js';
import { TrapDetector, withoutSessionId } from './traps.js';
import { readUrlFile, parseWebAddress } from './url-list.js';

const shortDigest = (value: unknown): string => hash('sha256', JSON.stringify(value)).slice(0, 8);

/**
 * Crawls complete sites by their links and sitemaps, and yields a `SitePage` for each HTML page and PDF. It obeys
 * `noindex`, `nofollow` and canonical links, and avoids crawler traps. Its fields can be set as arguments.
 *
 * What the spider knows of a request is in its `meta`. `siteDepth` is the number of links from a start page, and every
 * page has one. `siteStart` marks a start page, and `siteListed` a page from a sitemap. `siteLanding` marks the URL to
 * which a rendered page's script has navigated. `siteTrail` follows a series of similar URLs, such as a calendar's, and
 * is `end` once that series counts as a trap.
 */
export class SiteSpider extends Spider implements RecrawlOptions {
  override name = 'site';
  /** The URLs to start from. An entry `@FILE` stands for the URLs in that file. */
  urls: readonly string[] = [];
  /** The encoding of an `@FILE` that is neither UTF-8 nor UTF-16. */
  encoding = '';
  /** The sites to crawl, each with an optional port and path. The default is the hosts of the start URLs. */
  override allowedDomains: readonly string[] = [];
  /** Patterns for the URLs to skip. */
  deny: readonly (RegExp | string)[] = [];
  /** The maximum number of links from a start page. 0 means no limit. */
  depth = 0;
  /** Keep the query strings of links. By default they are removed. */
  keepQuery = false;
  /** Load the pages in a browser. */
  render = false;
  /** Sitemaps to read in addition to those that are discovered. */
  sitemaps: readonly string[] = [];
  /** Fetch only what the sitemaps list, and follow no links. */
  sitemapsOnly = false;
  /** Yield an item with `gone` for a page that an earlier crawl has recorded, and that now answers 404 or 410. */
  handleGone = true;
  /** A recorded page counts as changed until a crawl with each of these tags has read it. See `RecrawlOptions`. */
  ledgerTags: readonly string[] = [];
  readonly #linkExtractor = new LinkExtractor({
    tags: ['a', 'area', 'frame', 'iframe'],
    attrs: ['href', 'src'],
    denyExtensions: [],
    // A page may have the same link twice, and only one of them with nofollow.
    unique: false,
  });
  /** Created by `compileSpider`, once the arguments are set. */
  #components!: {
    agent: string;
    bounds: SiteBounds;
    canonicals: CanonicalChecker;
    sitemapReader: SitemapReader;
    sitemaps: Address[];
    traps?: TrapDetector;
  };
  #hasLoggedQueryRemoval = false;
  #crawlId: string | undefined;

  /**
   * @internal A digest of the start URLs, which distinguishes this crawl's stored requests from those of another site.
   * It is set once the spider has opened.
   */
  get crawlId(): string | undefined {
    return this.#crawlId;
  }

  /** @internal */
  override async compileSpider(): Promise<void> {
    const { crawler, settings, allowedDomains, deny, keepQuery } = this;
    const starts = await this.#readUrls('urls', this.startUrls);
    const sitemaps = await this.#readUrls('sitemaps');
    if (starts.length + sitemaps.length === 0) {
      throw new UsageError(`Spider "${this.name}" needs a URL: -a urls=https://example.gov, or -a urls=@FILE.`);
    }
    const limits = {
      allowedDomains,
      deny: toList(deny),
      depth: nonNegativeInteger(this.depth, 'depth'),
      readsPdf: canReadPdf(),
    };
    const trapLimit = settings.get('SITE_TRAP_LIMIT');
    const traps = trapLimit > 0 ? new TrapDetector(trapLimit) : undefined;
    const bounds = new SiteBounds({
      ...limits,
      detectsTraps: trapLimit > 0,
      starts: starts.length > 0 ? starts : sitemaps,
    });
    const agent = productToken(settings.get('ROBOTSTXT_USER_AGENT') ?? settings.get('USER_AGENT') ?? '').toLowerCase();
    const canonicals = new CanonicalChecker(crawler, agent, (address) => !bounds.rejectionOf({ address, meta: {} }));
    const sitemapReader = new SitemapReader(crawler, (url, meta) =>
      this.#createPageRequest(url, { ...meta, siteDepth: 1, siteListed: true }),
    );
    this.#components = { agent, bounds, canonicals, sitemapReader, sitemaps, traps };
    this.startUrls = starts.map(({ href }) => href);
    this.allowedDomains = bounds.domains;
    // With other link rules, an unchanged page may lead to new pages. The rules are therefore part of a tag that the
    // ledger, the record of known pages, stores with each page. A recrawl reads a page again if it lacks the current
    // tag. With a depth limit the start URLs count as rules too, since depths are counted from them.
    const depthOrigins = limits.depth > 0 ? starts.map(({ bare }) => bare).sort() : [];
    const linkRules = [{ ...limits, deny: limits.deny.map(String) }, keepQuery, trapLimit, depthOrigins];
    const tags = [...this.ledgerTags];
    if (!this.sitemapsOnly) tags.push(`links-${shortDigest(linkRules)}`);
    if (this.render || settings.get('RENDER')) tags.push('render');
    this.ledgerTags = tags;

    this.#crawlId = shortDigest([...starts, ...sitemaps].map(({ bare }) => bare).sort());
    // Monitors compare a run only with earlier runs that had the same start URLs.
    this.stats.setValue(SERIES_STAT, this.#crawlId);
    // Requests are checked when they are scheduled, so that redirects and sitemap entries obey the same bounds as
    // links.
    crawler.signals.connect('requestScheduled', (request) => this.#checkBounds(request));
  }

  override async *startRequests(): AsyncIterable<Request> {
    const { sitemapReader, sitemaps } = this.#components;
    if (!this.sitemapsOnly) {
      for (const url of this.startUrls) yield this.#createPageRequest(url, { siteDepth: 0, siteStart: true });
    }
    for (const { href } of sitemaps) yield sitemapReader.createSitemapRequest(href);
    const roots = new Set(this.startUrls.map((url) => new URL('/', url).href));
    yield* sitemapReader.discover([...roots], this.sitemapsOnly && sitemaps.length === 0);
  }

  override async *parse(response: Response): AsyncIterable<SitePage | Request> {
    const { agent, canonicals } = this.#components;
    const navigation = this.#navigationRequestFor(response);
    if (navigation) {
      yield navigation;
      return;
    }
    const page = await readPage(this.crawler, response);
    if (!page) return;
    if (page.gone) {
      yield page;
      return;
    }

    const directives = readDirectives(response, agent);
    if (directives.noindex) {
      this.stats.incValue('site/noindex_count');
    } else if (!this.sitemapsOnly && (await canonicals.isDuplicate(response, directives))) {
      this.stats.incValue('site/copy_count');
      // The canonical page is crawled in place of this copy.
      yield this.#createPageRequest(directives.canonical!.href, { siteDepth: response.meta.siteDepth });
    } else {
      yield page;
    }
    const followsLinks = !directives.nofollow && !this.sitemapsOnly && response.type === 'html';
    if (followsLinks) yield* this.#followLinks(response, page);
  }

  /** The callback that reads a sitemap or an index. */
  parseSitemap(response: Response): Promise<Iterable<Request>> {
    return this.#components.sitemapReader.read(response);
  }

  /**
   * Decides whether a recrawl revisits a page from the ledger, the record of known pages. One ledger may serve many
   * crawls of this spider, so the page must be within this crawl's bounds.
   */
  revisit(request: Request): Request | null {
    // A start page of an earlier crawl must not keep its exemption from the bounds.
    delete request.meta.siteStart;
    return this.sitemapsOnly || this.#components.bounds.rejectionOf(request) ? null : this.#applyRenderOption(request);
  }

  /**
   * If a script of a rendered page has navigated to another URL, returns a request for that URL, as for a redirect.
   * That is done only once in a row, because a script may lead to a new URL at every visit.
   */
  #navigationRequestFor({ address, request, meta }: Response): Request | undefined {
    const { siteDepth, siteStart, siteListed, siteLanding, redirectUrls, redirectReasons } = meta;
    if (!redirectReasons?.includes('navigation') || isSamePage(address, request.address)) return undefined;
    const navigation = this.#createPageRequest(address.href, {
      siteDepth,
      siteStart,
      siteListed,
      redirectUrls,
      siteLanding: true,
    });
    // A second navigation is returned only if it leaves the crawl's bounds, so that it is dropped and counted.
    const keepsCurrentPage = siteLanding && !this.#components.bounds.rejectionOf(navigation);
    return keepsCurrentPage ? undefined : navigation;
  }

  *#followLinks(response: Response, { text }: SitePage): Iterable<Request> {
    const found = this.#linkExtractor
      .extractLinks(response)
      .flatMap(({ url, nofollow }) => (nofollow ? [] : this.#normalizeLink(url)));
    const links = [...new Set(found)].map(addressOf);
    const { siteDepth = 0, siteTrail } = response.meta;
    const trail = siteTrail === 'end' ? undefined : siteTrail;
    const series = this.#components.traps?.seriesAt({ address: response.address, text, links, trail });
    for (const link of links) {
      const meta: RequestMeta = { siteDepth: siteDepth + 1 };
      const nextTrail = series?.trailFor(link);
      if (nextTrail) meta.siteTrail = nextTrail;
      yield this.#createPageRequest(link.href, meta);
    }
  }

  /** Removes a link's fragment and session id, and its query unless `keepQuery` is set. */
  #normalizeLink(link: string): string {
    const url = withoutSessionId(link.split('#', 1)[0]!);
    if (this.keepQuery || !url.includes('?')) return url;
    if (!this.#hasLoggedQueryRemoval) {
      this.logger.info('The query strings of links are cut off. -a keepQuery=true keeps them.');
    }
    this.#hasLoggedQueryRemoval = true;
    return url.slice(0, url.indexOf('?'));
  }

  #createPageRequest(url: string, meta: RequestMeta): Request {
    return this.#applyRenderOption(new Request(url, { meta }));
  }

  /** A PDF is never rendered, even under `RENDER`, so that a recrawl can request it conditionally. */
  #applyRenderOption(request: Request): Request {
    if (/\.pdf$/i.test(request.address.pathname)) request.meta.render = false;
    else if (this.render) request.meta.render = true;
    else delete request.meta.render;
    return request;
  }

  /**
   * Throws an `IgnoreRequest` for a page that is out of bounds. A start page is fetched wherever it is, and may
   * redirect anywhere on the crawl's hosts.
   */
  #checkBounds(request: Request): void {
    const { meta, address } = request;
    const { bounds } = this.#components;
    // `OwnSiteMiddleware` recognizes by this the stored requests of another site's crawl.
    meta.siteCrawl = this.#crawlId;
    const isPage = meta.siteDepth !== undefined;
    // Sitemaps may be anywhere.
    if (!isPage) return;
    if (meta.siteStart && (!meta.redirectUrls || bounds.hasHost(address))) return;
    const rejection = bounds.rejectionOf(request);
    if (!rejection) return;
    if (meta.siteStart) {
      const problem = `${redact(meta.redirectUrls![0]!)} redirects to ${address.bare}, which is outside the site`;
      this.crawler.engine.reportFailure(new TscrapyError(`${problem}. Start there, or add it to -a allowedDomains.`));
    }
    throw rejection;
  }

  /**
   * Returns `leadingUrls` and the URLs in a field of the spider, with each `@FILE` replaced by the URLs in that file.
   */
  async #readUrls(field: 'urls' | 'sitemaps', leadingUrls: readonly string[] = []): Promise<Address[]> {
    const lists: Address[][] = [];
    for (const entry of [...leadingUrls, ...toList(this[field])].map(String)) {
      if (entry.startsWith('@')) {
        lists.push(await readUrlFile(this.crawler, entry.slice(1), this.encoding));
        continue;
      }
      const address = parseWebAddress(entry);
      if (!address) {
        const problem = `has ${describeValue(redact(entry))}, which is not an http or https URL`;
        throw new UsageError(`The ${field} of spider "${this.name}" ${problem}. Put @ before the name of a file.`);
      }
      lists.push([address]);
    }
    return lists.flat();
  }
}
