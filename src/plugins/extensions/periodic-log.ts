import type { CrawlerContext } from '../../api/context.js';
import type { StatsFilter } from '../../api/settings/monitoring-settings.js';
import type { StatsValues } from '../../api/stats.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { repeatWhileOpen } from './while-open.js';

/** Logs the stats, or their changes, every `PERIODIC_LOG_INTERVAL` and at the end. */
export class PeriodicLog {
  /** With `--workers`, this extension runs only in the supervisor, the parent process that has the crawl's totals. */
  static readonly scope = 'crawl';

  constructor({ logger, settings, signals, stats }: CrawlerContext) {
    const statsFilter = settings.get('PERIODIC_LOG_STATS');
    const deltaFilter = settings.get('PERIODIC_LOG_DELTA');
    if (!statsFilter && !deltaFilter) throw new NotConfigured();

    let previous: StatsValues = {};
    function report(): void {
      const current = stats.getStats();
      const delta = subtractStats(current, previous);
      logger.info(
        { stats: filterStats(current, statsFilter), delta: filterStats(delta, deltaFilter) },
        'Periodic stats',
      );
      previous = current;
    }
    signals.connect('spiderOpened', () => {
      previous = stats.getStats();
    });
    repeatWhileOpen(signals, settings.get('PERIODIC_LOG_INTERVAL'), report);
    signals.connect('spiderClosed', report);
  }
}

/** Returns by how much each numeric stat has changed. */
function subtractStats(current: StatsValues, previous: StatsValues): StatsValues {
  const numbers = Object.entries(current).filter(([, value]) => typeof value === 'number');
  return Object.fromEntries(numbers.map(([key, value]) => [key, Number(value) - Number(previous[key] ?? 0)]));
}

/**
 * Returns the stats whose keys contain a text in `include` and no text in `exclude`. `true` selects all, and `false`
 * none.
 */
function filterStats(values: StatsValues, filter: boolean | StatsFilter): StatsValues | undefined {
  if (typeof filter === 'boolean') return filter ? values : undefined;
  // Every key contains the empty text.
  const { include = [''], exclude = [] } = filter;
  const containsAny = (key: string, texts: readonly string[]): boolean => texts.some((text) => key.includes(text));
  const entries = Object.entries(values).filter(([key]) => containsAny(key, include) && !containsAny(key, exclude));
  return Object.fromEntries(entries);
}
