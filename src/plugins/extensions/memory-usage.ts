import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { residentBytes } from '../../base/resident-memory.js';
import { repeatWhileOpen } from './while-open.js';

const MIB = 1024 * 1024;

/**
 * Records the process's memory in the stats. Warns above `MEMUSAGE_WARNING_MB`, and closes the crawl above
 * `MEMUSAGE_LIMIT_MB`. With `--workers`, only that worker process closes, and the supervisor replaces it.
 */
export class MemoryUsage {
  /** With `--workers`, this extension runs in each worker process and also in their parent, the supervisor. */
  static readonly scope = 'process';
  /** The thresholds that have been reported. Each is reported once. */
  private readonly exceededThresholds = new Set<'WARNING' | 'LIMIT'>();

  constructor(private readonly crawler: CrawlerContext) {
    const { settings, signals, stats } = crawler;
    if (!settings.get('MEMUSAGE_ENABLED')) throw new NotConfigured();
    signals.connect('spiderOpened', () => stats.setValue('memusage/startup', this.check()));
    signals.connect('spiderClosed', () => stats.maxValue('memusage/max', residentBytes()));
    repeatWhileOpen(signals, settings.get('MEMUSAGE_CHECK_INTERVAL_SECONDS'), () => this.check());
  }

  /** Compares the memory with both thresholds, and returns the memory in bytes. */
  private check(): number {
    const { engine, logger, settings, stats, worker } = this.crawler;
    const bytes = residentBytes();
    stats.maxValue('memusage/max', bytes);
    for (const threshold of ['WARNING', 'LIMIT'] as const) {
      const maxMib = settings.get(`MEMUSAGE_${threshold}_MB`);
      const isExceeded = maxMib !== 0 && bytes > maxMib * MIB;
      if (!isExceeded || this.exceededThresholds.has(threshold)) continue;
      this.exceededThresholds.add(threshold);
      stats.setValue(`memusage/${threshold.toLowerCase()}_reached`, 1);
      const message = `The process has ${Math.round(bytes / MIB)} MiB of memory, more than MEMUSAGE_${threshold}_MB (${maxMib}).`;
      // `worker` is `null` in any process that is not a worker process.
      const endsCrawl = threshold === 'LIMIT' && worker === null;
      logger[endsCrawl ? 'error' : 'warn'](message);
      if (threshold === 'LIMIT') engine.close('memusage_exceeded');
    }
    return bytes;
  }
}
