import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { CrawlerContext, EngineStatus } from '../../api/context.js';
import type { Stats } from '../../api/stats.js';
import { residentBytes } from '../../base/resident-memory.js';
import type { DownloadSample } from './metrics.js';

/**
 * A metric whose value is read each time that Prometheus asks. A name that ends in `_total` is a counter, and any other
 * is a gauge.
 */
interface MetricDefinition {
  readonly name: string;
  readonly help: string;
  /** The name of the metric's label. `read` then returns a value for each value of the label. */
  readonly label?: string;
  readonly read: (status: EngineStatus) => number | Record<string, number>;
}

/** The Prometheus metrics of one crawl. */
export interface CrawlMetrics {
  readonly registry: Registry;
  /** Adds a download to the histogram of latencies or to the counts by status. */
  readonly recordSample: (sample: DownloadSample) => void;
}

/** Creates the metrics of one crawl, in a registry of their own. */
export function createCrawlMetrics({ engine, spider, stats }: CrawlerContext): CrawlMetrics {
  const registry = new Registry();
  registry.setDefaultLabels({ spider: spider.name });
  const countsByStatus: Record<string, number> = {};
  for (const definition of defineMetrics(stats, countsByStatus)) registerMetric(registry, engine, definition);

  const latency = new Histogram({
    name: 'tscrapy_download_latency_seconds',
    help: "Time from a send to its response's head.",
    registers: [registry],
  });
  function recordSample(sample: DownloadSample): void {
    if ('latency' in sample) latency.observe(sample.latency);
    else countsByStatus[sample.status] = (countsByStatus[sample.status] ?? 0) + 1;
  }
  return { registry, recordSample };
}

function defineMetrics(stats: Stats, countsByStatus: Record<string, number>): MetricDefinition[] {
  return [
    {
      name: 'pages_total',
      help: 'Requests that got a response the spider accepts.',
      read: ({ succeeded }) => succeeded,
    },
    { name: 'items_total', help: 'Items that passed the pipelines.', read: ({ items }) => items },
    { name: 'failed_requests_total', help: 'Requests that ended in an errback.', read: ({ failed }) => failed },
    {
      name: 'errors_total',
      help: 'Errors thrown by callbacks, middlewares and pipelines.',
      read: ({ errors }) => errors,
    },
    {
      name: 'dropped_requests_total',
      help: 'Requests that were dropped.',
      label: 'reason',
      read: ({ drops }) => drops,
    },
    { name: 'responses_total', help: 'Responses from the network.', label: 'status', read: () => countsByStatus },
    { name: 'queued_requests', help: 'Requests in the queue.', read: ({ queued }) => queued },
    {
      name: 'downloading_requests',
      help: 'Requests between their lease and their response.',
      read: ({ downloading }) => downloading,
    },
    {
      name: 'scraping_responses',
      help: 'Responses with the spider or the pipelines.',
      read: ({ scraping }) => scraping,
    },
    { name: 'resident_memory_bytes', help: 'The memory of the process.', read: residentBytes },
    { name: 'stat', help: 'Each stat that is a number.', label: 'key', read: () => readNumericStats(stats) },
  ];
}

function readNumericStats(stats: Stats): Record<string, number> {
  const entries = Object.entries(stats.getStats());
  return Object.fromEntries(entries.filter((entry): entry is [string, number] => typeof entry[1] === 'number'));
}

function registerMetric(registry: Registry, engine: CrawlerContext['engine'], definition: MetricDefinition): void {
  const { name, help, label, read } = definition;
  const MetricClass = name.endsWith('_total') ? Counter : Gauge;
  const metric: Counter | Gauge = new MetricClass({
    name: `tscrapy_${name}`,
    help,
    labelNames: label ? [label] : [],
    registers: [registry],
    collect,
  });

  function collect(): void {
    const value = read(engine.status());
    // A counter cannot be set, so each metric is reset and then increased to its value.
    metric.reset();
    if (typeof value === 'number') {
      metric.inc(value);
      return;
    }
    for (const [labelValue, amount] of Object.entries(value)) metric.inc({ [label!]: labelValue }, amount);
  }
}
