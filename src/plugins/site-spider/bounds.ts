import { toError, UsageError } from '../../base/errors/errors.js';
import { IgnoreRequest } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import { Site, SiteSet } from '../../http/url/site.js';
import type { Address } from '../../http/url/url.js';
import { IGNORED_EXTENSIONS } from '../../spiders/ignored-extensions.js';
import { toRegExps, urlFilter } from '../../spiders/url-filter.js';
import { isRunaway, type Trail } from './traps.js';

declare module '../../http/meta.js' {
  interface RequestMeta {
    /** Set by the site spider: the links from a start page. What a sitemap lists is one link away. */
    siteDepth?: number;
    /** Set by the site spider on its start pages, and on those that a sitemap lists. */
    siteStart?: boolean;
    siteListed?: boolean;
    /** Set by the site spider on a page that a rendered one has gone on to. */
    siteLanding?: boolean;
    /** Set by the site spider: a digest of the start URLs of the crawl that made the request. */
    siteCrawl?: string;
    /** Set by the site spider: what it knows of the series of like URLs that leads here. */
    siteTrail?: Trail | 'end';
  }
}

interface BoundsOptions {
  readonly starts: readonly Address[];
  readonly allowedDomains: readonly string[];
  readonly deny: readonly (RegExp | string)[];
  readonly depth: number;
  readonly readsPdf: boolean;
  readonly mindsTraps: boolean;
}

/** Says which URLs belong to a crawl of a site. */
export class Bounds {
  /** The host names that hold them all. */
  readonly domains: readonly string[];
  private readonly sites: SiteSet;
  /** Hosts that belong without their subdomains. */
  private readonly bareHosts: SiteSet;
  private readonly deny: readonly RegExp[];
  private readonly isPage = urlFilter({ denyExtensions: IGNORED_EXTENSIONS.filter((name) => name !== 'pdf') });
  /** One of each: making an error for every outbound link would be slow. */
  private readonly refusals = {
    offsite: new IgnoreRequest('it is outside allowedDomains', { reason: 'offsite' }),
    denied: new IgnoreRequest('it matches a pattern of deny', { reason: 'denied' }),
    depth: new IgnoreRequest("it is past the spider's depth", { reason: 'depth' }),
    file: new IgnoreRequest('its extension is not that of a page', { reason: 'file type' }),
    pdf: new IgnoreRequest('to read PDF files, run: npm install unpdf', { reason: 'pdf' }),
    trap: new IgnoreRequest('it looks like a crawler trap. SITE_TRAP_LIMIT=0 follows it', { reason: 'trap' }),
  };

  constructor(private readonly options: BoundsOptions) {
    const { allowedDomains, starts } = options;
    const hosts = allowedDomains.length > 0 ? [] : [...new Set(starts.map(({ origin }) => new URL(origin).host))];
    const sites = [...allowedDomains, ...hosts].map((site) => new Site(site, 'allowedDomains'));
    // The site at www.example.gov is that at example.gov too, but not that at jobs.example.gov.
    const bare = hosts.flatMap((host) => (/^www\..+\./.test(host) ? new Site(host.slice(4), 'urls') : []));
    [this.sites, this.bareHosts] = [new SiteSet(sites), new SiteSet(bare)];
    this.domains = [...new Set([...sites, ...bare].map(({ hostname }) => hostname))];
    try {
      this.deny = toRegExps(options.deny, 'deny');
    } catch (cause) {
      throw new UsageError(`${toError(cause).message}. Give patterns with commas as a JSON list.`, { cause });
    }
  }

  /** Why a page does not belong, if it does not. */
  refusalOf({ address, meta }: Pick<Request, 'address' | 'meta'>): IgnoreRequest | undefined {
    const { refusals, options } = this;
    if (!this.sites.find(address) && !this.isBareHost(address)) return refusals.offsite;
    if (this.deny.some((pattern) => pattern.test(address.bare))) return refusals.denied;
    if (options.depth > 0 && (meta.siteDepth ?? 0) > options.depth) return refusals.depth;
    if (!this.isPage(address)) return refusals.file;
    if (!options.readsPdf && /\.pdf$/i.test(address.pathname)) return refusals.pdf;
    // What a sitemap lists is a page, whatever it looks like.
    const suspect = options.mindsTraps && !meta.siteListed;
    return suspect && (meta.siteTrail === 'end' || isRunaway(address)) ? refusals.trap : undefined;
  }

  /** Whether the address is on a host of the crawl, in whatever folder. */
  hasHost(address: Address): boolean {
    return !this.sites.around(address).next().done || this.isBareHost(address);
  }

  private isBareHost(address: Address): boolean {
    return this.bareHosts.find(address)?.hostname === address.hostname;
  }
}
