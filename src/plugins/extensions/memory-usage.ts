import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { everyWhileOpen } from './while-open.js';

const MIB = 1024 * 1024;

/** Records the process's memory, warns past `MEMUSAGE_WARNING_MB` and closes past `MEMUSAGE_LIMIT_MB`. A worker that closes so is replaced. */
export class MemoryUsage {
  static readonly scope = 'process';
  private readonly passed = new Set<string>();

  constructor(private readonly crawler: CrawlerContext) {
    const { settings, signals, stats } = crawler;
    if (!settings.get('MEMUSAGE_ENABLED')) throw new NotConfigured();
    signals.connect('spiderOpened', () => stats.setValue('memusage/startup', this.check()));
    signals.connect('spiderClosed', () => stats.maxValue('memusage/max', process.memoryUsage.rss()));
    everyWhileOpen(signals, settings.get('MEMUSAGE_CHECK_INTERVAL_SECONDS'), () => this.check());
  }

  private check(): number {
    const { engine, logger, settings, stats, worker } = this.crawler;
    const bytes = process.memoryUsage.rss();
    stats.maxValue('memusage/max', bytes);
    for (const kind of ['WARNING', 'LIMIT'] as const) {
      const most = settings.get(`MEMUSAGE_${kind}_MB`);
      if (most === 0 || bytes <= most * MIB || this.passed.has(kind)) continue;
      this.passed.add(kind);
      stats.setValue(`memusage/${kind.toLowerCase()}_reached`, 1);
      const message = `The process has ${Math.round(bytes / MIB)} MiB of memory, more than MEMUSAGE_${kind}_MB (${most}).`;
      logger[kind === 'LIMIT' && worker === null ? 'error' : 'warn'](message);
      if (kind === 'LIMIT') engine.close('memusage_exceeded');
    }
    return bytes;
  }
}
