import { hash } from 'node:crypto';
import { count } from '../../api/settings/kinds.js';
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
import { Bounds } from './bounds.js';
import { Canonicals, isSamePage } from './canonicals.js';
import { directivesOf } from './directives.js';
import type { SitePage } from './page.js';
import { canReadPdf } from './pdf-content.js';
import { readPage } from './read-page.js';
import { SiteMaps } from './site-maps.js';
import { Traps, withoutSession } from './traps.js';
import { readUrlFile, webAddress } from './url-list.js';

const digest = (value: unknown): string => hash('sha256', JSON.stringify(value)).slice(0, 8);

/** Crawls whole sites by their links and sitemaps, and gives a `SitePage` for each HTML page and PDF. */
export class SiteSpider extends Spider implements RecrawlOptions {
  override name = 'site';
  /** Where to start. `@FILE` stands for the URLs in that file. */
  urls: readonly string[] = [];
  /** That of such a file, if it is neither UTF-8 nor UTF-16. */
  encoding = '';
  /** Each may carry a port and a path. By default they are the hosts of the start URLs. */
  override allowedDomains: readonly string[] = [];
  /** Patterns for URLs to leave out. */
  deny: readonly (RegExp | string)[] = [];
  /** The most links from a start page. 0 is no limit. */
  depth = 0;
  /** Follow links with their query strings, which are otherwise cut off. */
  keepQuery = false;
  /** Load the pages in a browser. */
  render = false;
  /** Sitemaps to read beside those that are found. */
  sitemaps: readonly string[] = [];
  /** Fetch only what the sitemaps list, and follow no links. */
  sitemapsOnly = false;
  handleGone = true;
  ledgerTags: readonly string[] = [];
  readonly #links = new LinkExtractor({
    tags: ['a', 'area', 'frame', 'iframe'],
    attrs: ['href', 'src'],
    denyExtensions: [],
    // A page may have a link twice, and only once with nofollow.
    unique: false,
  });
  #parts!: {
    agent: string;
    bounds: Bounds;
    canonicals: Canonicals;
    maps: SiteMaps;
    sitemaps: Address[];
    traps?: Traps;
  };
  #cutQuery = false;
  #crawlId: string | undefined;

  /** @internal Tells this crawl's stored requests from those of another site's. It is there once the spider has opened. */
  get crawlId(): string | undefined {
    return this.#crawlId;
  }

  /** @internal */
  override async compileSpider(): Promise<void> {
    const { crawler, settings, allowedDomains, deny, keepQuery } = this;
    const starts = await this.#list('urls', this.startUrls);
    const sitemaps = await this.#list('sitemaps');
    if (starts.length + sitemaps.length === 0) {
      throw new UsageError(`Spider "${this.name}" needs a URL: -a urls=https://example.gov, or -a urls=@FILE.`);
    }
    const limits = { allowedDomains, deny: toList(deny), depth: count(this.depth, 'depth'), readsPdf: canReadPdf() };
    const trapLimit = settings.get('SITE_TRAP_LIMIT');
    const traps = trapLimit > 0 ? new Traps(trapLimit) : undefined;
    const bounds = new Bounds({ ...limits, mindsTraps: trapLimit > 0, starts: starts.length > 0 ? starts : sitemaps });
    const agent = productToken(settings.get('ROBOTSTXT_USER_AGENT') ?? settings.get('USER_AGENT') ?? '').toLowerCase();
    const canonicals = new Canonicals(crawler, agent, (address) => !bounds.refusalOf({ address, meta: {} }));
    const maps = new SiteMaps(crawler, (url, meta) => this.#page(url, { ...meta, siteDepth: 1, siteListed: true }));
    this.#parts = { agent, bounds, canonicals, maps, sitemaps, traps };
    this.startUrls = starts.map(({ href }) => href);
    this.allowedDomains = bounds.domains;
    // Under other rules an unchanged page may lead to new ones, and so must be read once more.
    const from = limits.depth > 0 ? starts.map(({ bare }) => bare).sort() : [];
    const rules = [{ ...limits, deny: limits.deny.map(String) }, keepQuery, trapLimit, from];
    const tags = [!this.sitemapsOnly && `links-${digest(rules)}`, (this.render || settings.get('RENDER')) && 'render'];
    this.ledgerTags = [...this.ledgerTags, ...tags.filter((tag) => tag !== false)];
    this.#crawlId = digest([...starts, ...sitemaps].map(({ bare }) => bare).sort());
    this.stats.setValue(SERIES_STAT, this.#crawlId);
    // Here and not where links are found, so that redirects and sitemaps are held to the same bounds.
    crawler.signals.connect('requestScheduled', (request) => this.#check(request));
  }

  override async *startRequests(): AsyncIterable<Request> {
    const { maps, sitemaps } = this.#parts;
    for (const url of this.sitemapsOnly ? [] : this.startUrls) yield this.#page(url, { siteDepth: 0, siteStart: true });
    for (const { href } of sitemaps) yield maps.request(href);
    const roots = new Set(this.startUrls.map((url) => new URL('/', url).href));
    yield* maps.discover([...roots], this.sitemapsOnly && sitemaps.length === 0);
  }

  override async *parse(response: Response): AsyncIterable<SitePage | Request> {
    const { agent, canonicals } = this.#parts;
    const page = this.#landing(response) ?? (await readPage(this.crawler, response));
    if (!page) return;
    if (page instanceof Request || page.gone) return void (yield page);
    const directives = directivesOf(response, agent);
    if (directives.noindex) this.stats.incValue('site/noindex_count');
    else if (!this.sitemapsOnly && (await canonicals.isCopy(response, directives))) {
      this.stats.incValue('site/copy_count');
      yield this.#page(directives.canonical!.href, { siteDepth: response.meta.siteDepth });
    } else yield page;
    if (!directives.nofollow && !this.sitemapsOnly && response.type === 'html') yield* this.#follow(response, page);
  }

  /** The callback that reads a sitemap or an index. */
  parseSitemap(response: Response): Promise<Iterable<Request>> {
    return this.#parts.maps.read(response);
  }

  /** One ledger may serve many crawls of this spider, so a known page is judged by this one's options. */
  revisit(request: Request): Request | null {
    delete request.meta.siteStart;
    return this.sitemapsOnly || this.#parts.bounds.refusalOf(request) ? null : this.#withRender(request);
  }

  /** A script's navigation counts as a redirect, but only once, since it may lead to a new URL at every visit. */
  #landing({ address, request, meta }: Response): Request | undefined {
    const { siteDepth, siteStart, siteListed, siteLanding, redirectUrls, redirectReasons } = meta;
    if (!redirectReasons?.includes('navigation') || isSamePage(address, request.address)) return undefined;
    const landing = this.#page(address.href, { siteDepth, siteStart, siteListed, redirectUrls, siteLanding: true });
    return siteLanding && !this.#parts.bounds.refusalOf(landing) ? undefined : landing;
  }

  *#follow(response: Response, { text }: SitePage): Iterable<Request> {
    const found = this.#links.extractLinks(response).flatMap(({ url, nofollow }) => (nofollow ? [] : this.#tidy(url)));
    const links = [...new Set(found)].map(addressOf);
    const { siteDepth = 0, siteTrail } = response.meta;
    const trail = siteTrail === 'end' ? undefined : siteTrail;
    const series = this.#parts.traps?.seriesAt({ address: response.address, text, links, trail });
    for (const link of links) {
      const next = series?.next(link);
      yield this.#page(link.href, { siteDepth: siteDepth + 1, ...(next && { siteTrail: next }) });
    }
  }

  #tidy(link: string): string {
    const url = withoutSession(link.split('#', 1)[0]!);
    if (this.keepQuery || !url.includes('?')) return url;
    if (!this.#cutQuery) this.logger.info('The query strings of links are cut off. -a keepQuery=true keeps them.');
    this.#cutQuery = true;
    return url.slice(0, url.indexOf('?'));
  }

  #page(url: string, meta: RequestMeta): Request {
    return this.#withRender(new Request(url, { meta }));
  }

  /** A PDF is exempt even from `RENDER`, so that the ledger can ask for it conditionally. */
  #withRender(request: Request): Request {
    if (/\.pdf$/i.test(request.address.pathname)) request.meta.render = false;
    else if (this.render) request.meta.render = true;
    else delete request.meta.render;
    return request;
  }

  /** A start page is fetched wherever it lies, and may redirect within the crawl's hosts. */
  #check(request: Request): void {
    const { meta, address } = request;
    const { bounds } = this.#parts;
    meta.siteCrawl = this.#crawlId;
    if (meta.siteDepth === undefined || (meta.siteStart && (!meta.redirectUrls || bounds.hasHost(address)))) return;
    const refusal = bounds.refusalOf(request);
    if (!refusal) return;
    if (meta.siteStart) {
      const problem = `${redact(meta.redirectUrls![0]!)} redirects to ${address.bare}, which is outside the site`;
      this.crawler.engine.reportFailure(new TscrapyError(`${problem}. Start there, or add it to -a allowedDomains.`));
    }
    throw refusal;
  }

  async #list(field: 'urls' | 'sitemaps', first: readonly string[] = []): Promise<Address[]> {
    const lists: Address[][] = [];
    for (const entry of [...first, ...toList(this[field])].map(String)) {
      const address = entry.startsWith('@') ? undefined : webAddress(entry);
      if (!address && !entry.startsWith('@')) {
        const problem = `has ${describeValue(redact(entry))}, which is not an http or https URL`;
        throw new UsageError(`The ${field} of spider "${this.name}" ${problem}. Put @ before the name of a file.`);
      }
      lists.push(address ? [address] : await readUrlFile(this.crawler, entry.slice(1), this.encoding));
    }
    return lists.flat();
  }
}
