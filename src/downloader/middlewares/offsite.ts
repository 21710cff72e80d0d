import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { IgnoreRequest } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import { hostnameOf } from '../../http/url/url.js';

/** Drops requests for hosts outside the spider's `allowedDomains` and their subdomains. */
export class OffsiteMiddleware implements DownloaderMiddleware {
  /** One refusal for each host: making an error for every outbound link would be slow. */
  private readonly refusals = new Map<string, IgnoreRequest>();
  private listed: readonly string[] = [];
  private listedCount = 0;
  private domains = new Set<string>();

  constructor(private readonly crawler: CrawlerContext) {
    // Checking before the queue keeps it small. Checking again below catches side trips and stored requests.
    crawler.signals.connect('requestScheduled', (request) => this.processRequest(request));
  }

  openSpider(): void {
    this.readDomains();
  }

  processRequest({ address, meta, dontFilter }: Request): void {
    if (dontFilter || meta.allowOffsite || !address.isWeb || this.isAllowed(address.hostname)) return;
    if (meta.isStartRequest && !meta.redirectUrls) return;
    const { hostname } = address;
    if (!this.refusals.has(hostname)) {
      this.refusals.set(hostname, new IgnoreRequest(`${hostname} is not in allowedDomains`, { reason: 'offsite' }));
      this.crawler.stats.incValue('offsite/domains');
    }
    this.crawler.stats.incValue('offsite/filtered');
    throw this.refusals.get(hostname)!;
  }

  private isAllowed(hostname: string): boolean {
    const domains = this.readDomains();
    if (domains.size === 0) return true;
    for (let rest = hostname; !domains.has(rest); rest = rest.slice(rest.indexOf('.') + 1)) {
      if (!rest.includes('.')) return false;
    }
    return true;
  }

  /** The spider may change its domains while it runs. */
  private readDomains(): ReadonlySet<string> {
    const { allowedDomains } = this.crawler.spider;
    if (allowedDomains !== this.listed || allowedDomains.length !== this.listedCount) {
      this.domains = new Set(allowedDomains.map(hostnameOf));
      [this.listed, this.listedCount] = [allowedDomains, allowedDomains.length];
    }
    return this.domains;
  }
}
