import { createHash } from 'node:crypto';
import { describeValue, TscrapyError, UsageError } from '../../core/errors.js';
import { toList } from '../../core/options.js';
import { productToken } from '../../downloader/robots-file.js';
import type { RequestMeta } from '../../http/meta.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { addressOf, redact, type Address } from '../../http/url.js';
import { count } from '../../settings/kinds.js';
import { LinkExtractor } from '../../spiders/link-extractor.js';
import { Spider } from '../../spiders/spider.js';
import type { RecrawlOptions } from '../ledger/meta.js';
import { Bounds } from './bounds.js';
import { Canonicals } from './canonicals.js';
import { directivesOf } from './directives.js';
import type { SitePage } from './page.js';
import { canReadPdf } from './pdf-content.js';
import { readPage } from './read-page.js';
import { SiteMaps } from './site-maps.js';
import { Series } from './traps.js';
import { readUrlList, webAddress } from './url-list.js';

const digest = (value: unknown): string => createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 8);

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
  #parts!: { agent: string; bounds: Bounds; canonicals: Canonicals; maps: SiteMaps; sitemaps: Address[] };
  #cutQuery = false;
  #crawlId: string | undefined;

  /** Tells this crawl's stored requests from those of another site's. It is there once the spider has opened. */
  get crawlId(): string | undefined {
    return this.#crawlId;
  }

  override async compileSpider(): Promise<void> {
    const { crawler, settings, allowedDomains, deny, keepQuery } = this;
    const [starts, sitemaps] = [await this.#list('urls', this.startUrls), await this.#list('sitemaps')];
    if (starts.length + sitemaps.length === 0)
      throw new UsageError(`Spider "${this.name}" needs a URL: -a urls=https://example.gov, or -a urls=@FILE.`);
    const limits = { allowedDomains, deny: toList(deny), depth: count(this.depth, 'depth'), readsPdf: canReadPdf() };
    const mindsTraps = settings.get('SITE_TRAP_LIMIT') > 0;
    const bounds = new Bounds({ ...limits, mindsTraps, starts: starts.length > 0 ? starts : sitemaps });
    const agent = productToken(settings.get('ROBOTSTXT_USER_AGENT') ?? settings.get('USER_AGENT') ?? '').toLowerCase();
    const canonicals = new Canonicals(crawler, agent, (address) => !bounds.refusalOf({ address, meta: {} }));
    const maps = new SiteMaps(crawler, (url, meta) => this.#page(url, { ...meta, siteDepth: 1, siteListed: true }));
    this.#parts = { agent, bounds, canonicals, maps, sitemaps };
    this.startUrls = starts.map(({ href }) => href);
    this.allowedDomains = bounds.domains;
    // Under other rules an unchanged page may lead to new ones, and so must be read once more.
    const rules = [{ ...limits, deny: limits.deny.map(String) }, keepQuery, settings.get('SITE_TRAP_LIMIT')];
    const links = `links-${digest(rules)}`;
    this.ledgerTags = [...this.ledgerTags, ...(this.sitemapsOnly ? [] : [links]), ...(this.render ? ['render'] : [])];
    this.#crawlId = digest([...starts, ...sitemaps].map(({ bare }) => bare).sort());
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
    const page = await readPage(this.crawler, response);
    if (!page || page.gone) return page ? yield page : undefined;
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
    if (this.sitemapsOnly || this.#parts.bounds.refusalOf(request)) return null;
    if (this.#renders(request.address)) request.meta.render = true;
    else delete request.meta.render;
    return request;
  }

  *#follow(response: Response, { text }: SitePage): Iterable<Request> {
    const found = this.#links.extractLinks(response).flatMap(({ url, nofollow }) => (nofollow ? [] : this.#tidy(url)));
    const links = [...new Set(found)].map(addressOf);
    const { siteDepth = 0, siteTrail } = response.meta;
    const trail = siteTrail === 'end' ? undefined : siteTrail;
    const limit = this.settings.get('SITE_TRAP_LIMIT');
    const series = limit > 0 ? new Series({ address: response.address, text, links, trail }, limit) : undefined;
    for (const link of links) {
      const next = series?.next(link);
      yield this.#page(link.href, { siteDepth: siteDepth + 1, ...(next && { siteTrail: next }) });
    }
  }

  #tidy(link: string): string {
    const [url] = link.split('#', 1) as [string];
    if (this.keepQuery || !url.includes('?')) return url;
    if (!this.#cutQuery) this.logger.info('The query strings of links are cut off. -a keepQuery=true keeps them.');
    this.#cutQuery = true;
    return url.slice(0, url.indexOf('?'));
  }

  #page(url: string, meta: RequestMeta): Request {
    return new Request(url, { meta: this.#renders(addressOf(url)) ? { ...meta, render: true } : meta });
  }

  #renders({ pathname }: Address): boolean {
    return this.render && !/\.pdf$/i.test(pathname);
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
      lists.push(address ? [address] : await readUrlList(this.crawler, entry.slice(1), this.encoding));
    }
    return lists.flat();
  }
}
