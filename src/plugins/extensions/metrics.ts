import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured, toError, TscrapyError } from '../../base/errors/errors.js';

/** What the metrics take from each download, beside the stats. */
export type Sample = { readonly latency: number } | { readonly status: number };

export function sampleDownloads({ signals }: CrawlerContext, note: (sample: Sample) => unknown): void {
  signals.connect(
    'headersReceived',
    (_headers, _length, { meta }) => void note({ latency: meta.downloadLatency ?? 0 }),
  );
  signals.connect('responseDownloaded', ({ status }) => void note({ status }));
}

/** Serves the crawl's metrics for Prometheus at `/metrics`, on the loopback port `METRICS_PORT`. */
export class PrometheusMetrics {
  static readonly scope = 'crawl';
  /** Where the metrics are, once the spider is open. */
  url: string | undefined;
  /** @internal Takes a sample, of this process or of a worker. */
  note: ((sample: Sample) => void) | undefined;
  private server: Server | undefined;

  constructor(private readonly crawler: CrawlerContext) {
    if (crawler.settings.get('METRICS_PORT') === null) throw new NotConfigured();
  }

  async openSpider(): Promise<void> {
    const { logger, settings } = this.crawler;
    const { registry, note } = (await import('./metrics-registry.js')).crawlRegistry(this.crawler);
    sampleDownloads(this.crawler, (this.note = note));
    const server = createServer(({ url = '' }, response) => {
      if (url.split('?')[0] !== '/metrics') return void response.writeHead(404).end('The metrics are at /metrics.\n');
      registry.metrics().then(
        (text) => response.writeHead(200, { 'Content-Type': registry.contentType }).end(text),
        (error: unknown) => response.writeHead(500).end(toError(error).message),
      );
    });
    await once(server.listen(settings.get('METRICS_PORT')!, '127.0.0.1'), 'listening').catch((cause: unknown) => {
      throw new TscrapyError(`Cannot listen on METRICS_PORT: ${toError(cause).message}.`, { cause });
    });
    [this.server, this.url] = [server, `http://127.0.0.1:${(server.address() as AddressInfo).port}/metrics`];
    logger.info(`The metrics are at ${this.url}`);
  }

  closeSpider(): void {
    this.server?.close().closeAllConnections();
  }
}
