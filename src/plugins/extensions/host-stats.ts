import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';

const OTHER_HOSTS = '(other)';

/**
 * Counts requests, responses, bytes and items by host, under `hosts/`. Hosts beyond `HOSTSTATS_MAX_HOSTS` are counted
 * together.
 */
export class HostStats {
  private readonly trackedHosts = new Set<string>();

  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('HOSTSTATS_ENABLED')) throw new NotConfigured();
    const { signals } = crawler;
    signals.connect('requestReachedDownloader', (request) => this.addToHostStat(request, 'request_count'));
    signals.connect('responseDownloaded', ({ status, body }, request) => {
      this.addToHostStat(request, 'response_count');
      this.addToHostStat(request, `response_status_count/${Math.floor(status / 100)}xx`);
      this.addToHostStat(request, 'response_bytes', body.length);
    });
    signals.connect('itemScraped', (_, response) => {
      if (response) this.addToHostStat(response.request, 'item_count');
    });
  }

  /** The stats of a resumed crawl already have hosts, which count against the limit. */
  openSpider(): void {
    for (const key of Object.keys(this.crawler.stats.getStats())) {
      const [section, host] = key.split('/');
      if (section === 'hosts' && host && host !== OTHER_HOSTS) this.trackedHosts.add(host);
    }
  }

  private addToHostStat({ address }: Request, name: string, amount = 1): void {
    const { settings, stats } = this.crawler;
    if (!address.isWeb) return;
    if (this.trackedHosts.size < settings.get('HOSTSTATS_MAX_HOSTS')) this.trackedHosts.add(address.hostname);
    const host = this.trackedHosts.has(address.hostname) ? address.hostname : OTHER_HOSTS;
    stats.incValue(`hosts/${host}/${name}`, amount);
  }
}
