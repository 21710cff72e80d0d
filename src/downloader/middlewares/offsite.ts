import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { IgnoreRequest } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import { hostnameOf } from '../../http/url/url.js';

/**
 * Drops requests for hosts outside the spider's `allowedDomains` and their subdomains. Requests with `dontFilter` or
 * `meta.allowOffsite` are exempt, and an empty list allows every host. Start requests are exempt too, until they are
 * redirected.
 */
export class OffsiteMiddleware implements DownloaderMiddleware {
  /** One error is reused for each host, because creating an error for every outbound link would be slow. */
  private readonly errorsByHost = new Map<string, IgnoreRequest>();
  private lastAllowedDomains: readonly string[] = [];
  private lastAllowedDomainsCount = 0;
  private allowedHostnames = new Set<string>();

  constructor(private readonly crawler: CrawlerContext) {
    // Checking requests before they are queued keeps the queue small. The downloader checks them again, which also
    // covers the downloads that bypass the queue (`engine.download`) and the requests that an earlier run has queued.
    crawler.signals.connect('requestScheduled', (request) => this.processRequest(request));
  }

  openSpider(): void {
    this.readDomains();
  }

  processRequest({ address, meta, dontFilter }: Request): void {
    if (dontFilter || meta.allowOffsite || !address.isWeb || this.isAllowed(address.hostname)) return;
    // A start URL is always allowed, but the target of its redirect is not.
    if (meta.isStartRequest && !meta.redirectUrls) return;
    const { hostname } = address;
    if (!this.errorsByHost.has(hostname)) {
      this.errorsByHost.set(hostname, new IgnoreRequest(`${hostname} is not in allowedDomains`, { reason: 'offsite' }));
      this.crawler.stats.incValue('offsite/domains');
    }
    this.crawler.stats.incValue('offsite/filtered');
    throw this.errorsByHost.get(hostname)!;
  }

  private isAllowed(hostname: string): boolean {
    const domains = this.readDomains();
    if (domains.size === 0) return true;
    // Tries the host name and then each of its parent domains.
    for (let domain = hostname; !domains.has(domain); domain = domain.slice(domain.indexOf('.') + 1)) {
      if (!domain.includes('.')) return false;
    }
    return true;
  }

  /** Returns the allowed host names. They are read again if the spider has changed `allowedDomains` while it runs. */
  private readDomains(): ReadonlySet<string> {
    const { allowedDomains } = this.crawler.spider;
    if (allowedDomains !== this.lastAllowedDomains || allowedDomains.length !== this.lastAllowedDomainsCount) {
      this.allowedHostnames = new Set(allowedDomains.map(hostnameOf));
      this.lastAllowedDomains = allowedDomains;
      this.lastAllowedDomainsCount = allowedDomains.length;
    }
    return this.allowedHostnames;
  }
}
