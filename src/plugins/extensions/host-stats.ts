import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';

const OTHERS = '(other)';

/** Counts requests, responses, bytes and items by host, under `hosts/`. Hosts past the bound are counted together. */
export class HostStats {
  private readonly known = new Set<string>();

  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('HOSTSTATS_ENABLED')) throw new NotConfigured();
    const { signals } = crawler;
    signals.connect('requestReachedDownloader', (request) => this.count(request, 'request_count'));
    signals.connect('responseDownloaded', ({ status, body }, request) => {
      this.count(request, 'response_count');
      this.count(request, `response_status_count/${Math.floor(status / 100)}xx`);
      this.count(request, 'response_bytes', body.length);
    });
    signals.connect('itemScraped', (_, response) => response && this.count(response.request, 'item_count'));
  }

  /** A job that resumes has hosts already. */
  openSpider(): void {
    for (const key of Object.keys(this.crawler.stats.getStats())) {
      const [section, host] = key.split('/');
      if (section === 'hosts' && host && host !== OTHERS) this.known.add(host);
    }
  }

  private count({ address }: Request, name: string, amount = 1): void {
    const { settings, stats } = this.crawler;
    if (!address.isWeb) return;
    if (this.known.size < settings.get('HOSTSTATS_MAX_HOSTS')) this.known.add(address.hostname);
    stats.incValue(`hosts/${this.known.has(address.hostname) ? address.hostname : OTHERS}/${name}`, amount);
  }
}
