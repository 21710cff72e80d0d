import { isIP } from 'node:net';
import { describeValue, UsageError } from '../../base/errors/errors.js';
import { isWithin, redact, type Address } from './url.js';

/** The keys from `from` up to, but without, `to`. */
export interface KeyRange {
  readonly from: string;
  readonly to: string;
}

/** A host name reversed, as `gov.gsa.www.`, so that a domain and its subdomains sort together. See sep/006. */
export function hostKey(hostname: string): string {
  const name = hostname.replace(/\.$/, '');
  return `${isIP(name) ? name : name.split('.').reverse().join('.')}.`;
}

/** The port of a web address, even if it is the scheme's own. */
export const portOf = ({ origin, scheme }: Address): number =>
  Number(/:(\d+)$/.exec(origin)?.[1] ?? (scheme === 'https' ? 443 : 80));

/** A path that ends in one slash, so that a prefix of it is always a whole folder. */
export const asFolder = (path: string): string => (path.endsWith('/') ? path : `${path}/`);

/** A domain with its subdomains, perhaps narrowed to one port or one folder. */
export class Site {
  readonly hostname: string;
  readonly port: number | null;
  readonly folder: string;

  /** Takes `gsa.gov`, `gsa.gov:8080/docs` or a URL. `what` names the source of the text, for the error. */
  constructor(written: string, what: string) {
    const rest = String(written)
      .trim()
      .replace(/^https?:\/\//i, '')
      .replace(/^\*?\./, '');
    const url = /^[^\s/*]+(?:\/(?!\/)[^*]*)?$/.test(rest) && URL.parse(`http://${rest}`);
    if (!url) {
      const given = describeValue(redact(String(written)));
      throw new UsageError(`${what} has ${given}, which is not a site such as example.gov or example.gov/docs.`);
    }
    // The parser forgets a port that is the scheme's own.
    const port = /^[^/]*:(\d+)(?:\/|$)/.exec(rest)?.[1];
    this.hostname = url.hostname;
    this.port = port === undefined ? null : Number(port);
    this.folder = asFolder(url.pathname);
  }

  /** Holds the keys of all its pages, and those of other ports and folders. */
  get range(): KeyRange {
    const from = hostKey(this.hostname);
    // The slash is the character after the dot.
    return { from, to: `${from.slice(0, -1)}/` };
  }

  coversHost(address: Address): boolean {
    return isWithin(address.hostname, this.hostname) && (this.port === null || this.port === portOf(address));
  }

  covers(address: Address): boolean {
    return this.coversHost(address) && asFolder(address.pathname).startsWith(this.folder);
  }
}

/** Many sites, in which to find those of an address at a cost that does not grow with their number. */
export class SiteSet {
  private readonly byHost = new Map<string, Site[]>();

  constructor(sites: Iterable<Site>) {
    for (const site of sites) this.byHost.set(site.hostname, [...(this.byHost.get(site.hostname) ?? []), site]);
    for (const list of this.byHost.values()) {
      list.sort((a, b) => b.folder.length - a.folder.length || (b.port ?? 0) - (a.port ?? 0));
    }
  }

  /** Those whose domain and port cover the address, the narrowest first. */
  *around(address: Address): Generator<Site, void> {
    for (let rest = address.hostname; ; rest = rest.slice(rest.indexOf('.') + 1)) {
      for (const site of this.byHost.get(rest) ?? []) if (site.coversHost(address)) yield site;
      if (!rest.includes('.')) return;
    }
  }

  /** The narrowest that covers the address. */
  find(address: Address): Site | undefined {
    for (const site of this.around(address)) if (site.covers(address)) return site;
    return undefined;
  }
}
