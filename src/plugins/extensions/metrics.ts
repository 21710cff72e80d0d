import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured, toError, TscrapyError } from '../../base/errors/errors.js';

/** A measurement of one download that the stats do not have: its latency in seconds, or its HTTP status. */
export type DownloadSample = { readonly latency: number } | { readonly status: number };

/** Calls `onSample` with the latency and with the status of each of the crawler's downloads. */
export function sampleDownloads({ signals }: CrawlerContext, onSample: (sample: DownloadSample) => unknown): void {
  signals.connect('headersReceived', (_headers, _length, { meta }) => {
    onSample({ latency: meta.downloadLatency ?? 0 });
  });
  signals.connect('responseDownloaded', ({ status }) => {
    onSample({ status });
  });
}

/** Serves the crawl's metrics for Prometheus at `/metrics`, on the loopback port `METRICS_PORT`. */
export class PrometheusMetrics {
  /** With `--workers`, this extension runs only in the supervisor, the parent process that has the crawl's totals. */
  static readonly scope = 'crawl';
  /** The URL of the metrics, once the spider is open. */
  url: string | undefined;
  /** @internal Records a download of this process or of a worker process. This is set once the spider is open. */
  recordSample: ((sample: DownloadSample) => void) | undefined;
  private server: Server | undefined;

  constructor(private readonly crawler: CrawlerContext) {
    if (crawler.settings.get('METRICS_PORT') === null) throw new NotConfigured();
  }

  async openSpider(): Promise<void> {
    const { logger, settings } = this.crawler;
    // prom-client is loaded only by the crawls that use it.
    const { createCrawlMetrics } = await import('./metrics-registry.js');
    const { registry, recordSample } = createCrawlMetrics(this.crawler);
    this.recordSample = recordSample;
    sampleDownloads(this.crawler, recordSample);

    const server = createServer(({ url = '' }, response) => {
      const [path] = url.split('?');
      if (path !== '/metrics') {
        response.writeHead(404).end('The metrics are at /metrics.\n');
        return;
      }
      registry.metrics().then(
        (text) => response.writeHead(200, { 'Content-Type': registry.contentType }).end(text),
        (error: unknown) => response.writeHead(500).end(toError(error).message),
      );
    });
    server.listen(settings.get('METRICS_PORT')!, '127.0.0.1');
    await once(server, 'listening').catch((cause: unknown) => {
      throw new TscrapyError(`Cannot listen on METRICS_PORT: ${toError(cause).message}.`, { cause });
    });
    const { port } = server.address() as AddressInfo;
    this.server = server;
    this.url = `http://127.0.0.1:${port}/metrics`;
    logger.info(`The metrics are at ${this.url}`);
  }

  closeSpider(): void {
    this.server?.close();
    this.server?.closeAllConnections();
  }
}
