import { isIP } from 'node:net';
import { describeValue, UsageError } from '../../base/errors/errors.js';
import { isInDomain, redact, type Address } from './url.js';

/**
 * A range of the keys under which the ledger (the record of known pages) stores pages. See `hostKey`. It includes
 * `from` and excludes `to`.
 */
export interface KeyRange {
  readonly from: string;
  readonly to: string;
}

/**
 * Returns a host name with its labels reversed, such as `gov.gsa.www.`, so that a domain and its subdomains sort
 * together. The key of a stored page starts with it. See sep/006-host-keys.md.
 */
export function hostKey(hostname: string): string {
  const name = hostname.replace(/\.$/, '');
  return `${isIP(name) ? name : name.split('.').reverse().join('.')}.`;
}

/** Returns the port of an HTTP or HTTPS URL, even if it is the scheme's default. */
export const portOf = ({ origin, scheme }: Address): number =>
  Number(/:(\d+)$/.exec(origin)?.[1] ?? (scheme === 'https' ? 443 : 80));

/** Returns the path with a final slash, so that `/docs/` is a prefix of `/docs/a` but not of `/docs-old`. */
export const asFolder = (path: string): string => (path.endsWith('/') ? path : `${path}/`);

/** A host and an optional path, with no wildcard and no second scheme. */
const HOST_AND_PATH = /^[^\s/*]+(?:\/(?!\/)[^*]*)?$/;

/**
 * A domain with its subdomains, optionally narrowed to one port or one folder. Users write one to say what to crawl,
 * recrawl or search.
 */
export class Site {
  readonly hostname: string;
  /** `null` means any port. */
  readonly port: number | null;
  /** The path that the site's pages start with. It ends in a slash. */
  readonly folder: string;

  /** Parses `gsa.gov`, `gsa.gov:8080/docs` or a URL. `source` says where the text came from, for the error message. */
  constructor(text: string, source: string) {
    const hostAndPath = String(text)
      .trim()
      .replace(/^https?:\/\//i, '')
      .replace(/^\*?\./, '');
    const url = HOST_AND_PATH.test(hostAndPath) && URL.parse(`http://${hostAndPath}`);
    if (!url) {
      const given = describeValue(redact(String(text)));
      throw new UsageError(`${source} has ${given}, which is not a site such as example.gov or example.gov/docs.`);
    }
    // The port is read from the text, because `URL` drops port 80.
    const port = /^[^/]*:(\d+)(?:\/|$)/.exec(hostAndPath)?.[1];
    this.hostname = url.hostname;
    this.port = port === undefined ? null : Number(port);
    this.folder = asFolder(url.pathname);
  }

  /** The range that contains the keys of all the site's pages. It also covers other ports and folders of the domain. */
  get range(): KeyRange {
    const from = hostKey(this.hostname);
    // `/` follows `.` in ASCII, so `to` is the first key that does not start with `from`.
    return { from, to: `${from.slice(0, -1)}/` };
  }

  /** Whether the URL is on the site's domain and port, whatever its path. */
  coversHost(address: Address): boolean {
    return isInDomain(address.hostname, this.hostname) && (this.port === null || this.port === portOf(address));
  }

  /** Whether the URL belongs to the site. */
  covers(address: Address): boolean {
    return this.coversHost(address) && asFolder(address.pathname).startsWith(this.folder);
  }
}

/** A set of sites. Finding the sites of a URL takes a time that does not grow with the size of the set. */
export class SiteSet {
  /** Each list is sorted from the narrowest site to the widest. */
  private readonly sitesByHost = new Map<string, Site[]>();

  constructor(sites: Iterable<Site>) {
    for (const site of sites) {
      this.sitesByHost.set(site.hostname, [...(this.sitesByHost.get(site.hostname) ?? []), site]);
    }
    for (const list of this.sitesByHost.values()) {
      list.sort((a, b) => b.folder.length - a.folder.length || (b.port ?? 0) - (a.port ?? 0));
    }
  }

  /** Yields the sites whose domain and port cover the URL, whatever their folders, the narrowest first. */
  *sitesOnHostOf(address: Address): Generator<Site, void> {
    for (let domain = address.hostname; ; domain = domain.slice(domain.indexOf('.') + 1)) {
      for (const site of this.sitesByHost.get(domain) ?? []) if (site.coversHost(address)) yield site;
      if (!domain.includes('.')) return;
    }
  }

  /** Returns the narrowest site that covers the URL. */
  find(address: Address): Site | undefined {
    for (const site of this.sitesOnHostOf(address)) if (site.covers(address)) return site;
    return undefined;
  }
}
