import { createHistogram } from 'node:perf_hooks';
import type { CrawlerContext } from '../../api/context.js';
import { repeatWhileOpen } from './while-open.js';

const PERCENTILES = { p50: 50, p90: 90, p99: 99, max: 100 };
const MICROSECONDS_PER_SECOND = 1e6;
const PUBLISH_INTERVAL_SECONDS = 1;

/**
 * Keeps percentiles of the download latency in the stats, under `downloader/latency/`. The latency is the time in
 * seconds from sending a request to receiving the response's headers. A histogram keeps the memory use constant.
 */
export class LatencyStats {
  constructor({ signals, stats }: CrawlerContext) {
    // The histogram takes only positive integers, so it counts in microseconds.
    const histogram = createHistogram();
    signals.connect('headersReceived', (_headers, _length, { meta }) => {
      const microseconds = Math.round((meta.downloadLatency ?? 0) * MICROSECONDS_PER_SECOND);
      histogram.record(Math.max(microseconds, 1));
    });

    function publish(): void {
      if (histogram.count === 0) return;
      for (const [name, percentile] of Object.entries(PERCENTILES)) {
        stats.setValue(`downloader/latency/${name}`, histogram.percentile(percentile) / MICROSECONDS_PER_SECOND);
      }
    }
    repeatWhileOpen(signals, PUBLISH_INTERVAL_SECONDS, publish);
    signals.connect('spiderClosed', publish);
  }
}
