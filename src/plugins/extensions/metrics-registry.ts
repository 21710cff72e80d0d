import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { CrawlerContext, EngineStatus } from '../../api/context.js';
import type { Sample } from './metrics.js';

/** Each metric's help, and its value or its values by `label`. */
type Readings = Record<
  string,
  [help: string, read: (status: EngineStatus) => number | Record<string, number>, label?: string]
>;

/** The metrics of one crawl, in a registry of their own. */
export function crawlRegistry({ engine, spider, stats }: CrawlerContext): {
  registry: Registry;
  note: (sample: Sample) => void;
} {
  const registry = new Registry();
  const registers = [registry];
  registry.setDefaultLabels({ spider: spider.name });
  const statuses: Record<string, number> = {};
  const numericStats = (): Record<string, number> =>
    Object.fromEntries(
      Object.entries(stats.getStats()).filter((entry): entry is [string, number] => typeof entry[1] === 'number'),
    );

  const readings: Readings = {
    pages_total: ['Requests that got a response the spider accepts.', ({ succeeded }) => succeeded],
    items_total: ['Items that passed the pipelines.', ({ items }) => items],
    failed_requests_total: ['Requests that ended in an errback.', ({ failed }) => failed],
    errors_total: ['Errors thrown by callbacks, middlewares and pipelines.', ({ errors }) => errors],
    dropped_requests_total: ['Requests that were dropped.', ({ drops }) => drops, 'reason'],
    responses_total: ['Responses from the network.', () => statuses, 'status'],
    queued_requests: ['Requests in the queue.', ({ queued }) => queued],
    downloading_requests: ['Requests between their lease and their response.', ({ downloading }) => downloading],
    scraping_responses: ['Responses with the spider or the pipelines.', ({ scraping }) => scraping],
    resident_memory_bytes: ['The memory of the process.', () => process.memoryUsage.rss()],
    stat: ['Each stat that is a number.', numericStats, 'key'],
  };
  for (const [name, [help, read, label]] of Object.entries(readings)) {
    const Kind = name.endsWith('_total') ? Counter : Gauge;
    const metric: Counter | Gauge = new Kind({
      name: `tscrapy_${name}`,
      help,
      labelNames: label ? [label] : [],
      registers,
      collect,
    });
    function collect(): void {
      const value = read(engine.status());
      metric.reset();
      if (typeof value === 'number') metric.inc(value);
      else for (const [key, amount] of Object.entries(value)) metric.inc({ [label!]: key }, amount);
    }
  }

  const latency = new Histogram({
    name: 'tscrapy_download_latency_seconds',
    help: "Time from a send to its response's head.",
    registers,
  });
  const note = (sample: Sample): void => {
    if ('latency' in sample) latency.observe(sample.latency);
    else statuses[sample.status] = (statuses[sample.status] ?? 0) + 1;
  };
  return { registry, note };
}
