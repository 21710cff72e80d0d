import { createHistogram } from 'node:perf_hooks';
import type { CrawlerContext } from '../../api/context.js';
import { everyWhileOpen } from './while-open.js';

const PERCENTILES = { p50: 50, p90: 90, p99: 99, max: 100 };

/** Keeps percentiles of the seconds from a send to its response's head, in constant memory, under `downloader/latency/`. */
export class LatencyStats {
  constructor({ signals, stats }: CrawlerContext) {
    const microseconds = createHistogram();
    const publish = (): void => {
      for (const [name, percentile] of microseconds.count > 0 ? Object.entries(PERCENTILES) : []) {
        stats.setValue(`downloader/latency/${name}`, microseconds.percentile(percentile) / 1e6);
      }
    };
    signals.connect('headersReceived', (_headers, _length, { meta }) =>
      microseconds.record(Math.max(Math.round((meta.downloadLatency ?? 0) * 1e6), 1)),
    );
    everyWhileOpen(signals, 1, publish);
    signals.connect('spiderClosed', publish);
  }
}
