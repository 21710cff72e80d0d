import { toError, UsageError } from '../../base/errors/errors.js';
import { IgnoreRequest } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import { Site, SiteSet } from '../../http/url/site.js';
import type { Address } from '../../http/url/url.js';
import { IGNORED_EXTENSIONS } from '../../spiders/ignored-extensions.js';
import { toRegExps, createUrlFilter } from '../../spiders/url-filter.js';
import { isRunawayUrl, type SeriesTrail } from './traps.js';

declare module '../../http/meta.js' {
  interface RequestMeta {
    /** Set by the site spider: the number of links from a start page. A page in a sitemap has depth 1. */
    siteDepth?: number;
    /** Set by the site spider on its start pages. */
    siteStart?: boolean;
    /** Set by the site spider on the pages that a sitemap lists. */
    siteListed?: boolean;
    /** Set by the site spider on the request for a page that a rendered page's script has navigated to. */
    siteLanding?: boolean;
    /** Set by the site spider: a digest of the start URLs of the crawl that made the request. */
    siteCrawl?: string;
    /**
     * Set by the site spider: the state of the series of similar URLs, such as a calendar's, that leads here. `end`
     * marks a crawler trap: a series that is cut off because it may be endless.
     */
    siteTrail?: SeriesTrail | 'end';
  }
}

interface SiteBoundsOptions {
  /** The start URLs, whose hosts are the site if `allowedDomains` is empty. */
  readonly starts: readonly Address[];
  readonly allowedDomains: readonly string[];
  readonly deny: readonly (RegExp | string)[];
  /** The maximum number of links from a start page, or 0 for no limit. */
  readonly depth: number;
  /** Whether the package for reading PDF files is installed. */
  readonly readsPdf: boolean;
  readonly detectsTraps: boolean;
}

/**
 * Decides which URLs belong to a `SiteSpider`'s crawl. The spider asks `rejectionOf` for each page that is scheduled,
 * and throws the returned error to drop the request. A `Site` is a domain with its subdomains, optionally limited to a
 * port and a path. A crawler trap is an endless series of URLs with nothing new, such as a calendar.
 */
export class SiteBounds {
  /** The domains that contain every URL of the crawl. */
  readonly domains: readonly string[];
  private readonly sites: SiteSet;
  /** The start hosts with their `www.` removed. They belong to the site, but their subdomains do not. */
  private readonly hostsWithoutWww: SiteSet;
  private readonly deny: readonly RegExp[];
  private readonly hasPageExtension = createUrlFilter({
    denyExtensions: IGNORED_EXTENSIONS.filter((name) => name !== 'pdf'),
  });
  /**
   * One error is reused for each reason, because creating an error for every outbound link would be slow. Each message
   * is a clause about the request, which the log names before it.
   */
  private readonly errors = {
    offsite: new IgnoreRequest('it is outside allowedDomains', { reason: 'offsite' }),
    denied: new IgnoreRequest('it matches a pattern of deny', { reason: 'denied' }),
    depth: new IgnoreRequest("it is past the spider's depth", { reason: 'depth' }),
    file: new IgnoreRequest('its extension is not that of a page', { reason: 'file type' }),
    pdf: new IgnoreRequest('to read PDF files, run: npm install unpdf', { reason: 'pdf' }),
    trap: new IgnoreRequest('it looks like a crawler trap. SITE_TRAP_LIMIT=0 follows it', { reason: 'trap' }),
  };

  constructor(private readonly options: SiteBoundsOptions) {
    const { allowedDomains, starts } = options;
    const hosts = allowedDomains.length > 0 ? [] : [...new Set(starts.map(({ origin }) => new URL(origin).host))];
    const sites = [...allowedDomains, ...hosts].map((site) => new Site(site, 'allowedDomains'));
    // The site at www.example.gov includes example.gov, but not jobs.example.gov.
    const withoutWww = hosts
      .filter((host) => /^www\..+\./.test(host))
      .map((host) => new Site(host.slice('www.'.length), 'urls'));
    this.sites = new SiteSet(sites);
    this.hostsWithoutWww = new SiteSet(withoutWww);
    this.domains = [...new Set([...sites, ...withoutWww].map(({ hostname }) => hostname))];
    try {
      this.deny = toRegExps(options.deny, 'deny');
    } catch (cause) {
      throw new UsageError(`${toError(cause).message}. Give patterns with commas as a JSON list.`, { cause });
    }
  }

  /** Returns the error that says why a request does not belong to the crawl, or `undefined` if it does belong. */
  rejectionOf({ address, meta }: Pick<Request, 'address' | 'meta'>): IgnoreRequest | undefined {
    const { errors, options } = this;
    if (!this.sites.find(address) && !this.isHostWithoutWww(address)) return errors.offsite;
    if (this.deny.some((pattern) => pattern.test(address.bare))) return errors.denied;
    if (options.depth > 0 && (meta.siteDepth ?? 0) > options.depth) return errors.depth;
    if (!this.hasPageExtension(address)) return errors.file;
    if (!options.readsPdf && /\.pdf$/i.test(address.pathname)) return errors.pdf;
    // A URL that a sitemap lists is never a trap, whatever it looks like.
    const mayBeTrap = options.detectsTraps && !meta.siteListed;
    // `siteTrail` is `end` if the linking page's series was cut off. A runaway URL is one such as `/a/b/a/b/a/b`.
    return mayBeTrap && (meta.siteTrail === 'end' || isRunawayUrl(address)) ? errors.trap : undefined;
  }

  /** Whether the URL is on one of the crawl's hosts, whatever its path. */
  hasHost(address: Address): boolean {
    return !this.sites.sitesOnHostOf(address).next().done || this.isHostWithoutWww(address);
  }

  private isHostWithoutWww(address: Address): boolean {
    return this.hostsWithoutWww.find(address)?.hostname === address.hostname;
  }
}
