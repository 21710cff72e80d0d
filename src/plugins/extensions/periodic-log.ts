import type { CrawlerContext } from '../../api/context.js';
import type { StatsFilter } from '../../api/settings/watch-settings.js';
import type { StatsValues } from '../../api/stats.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { everyWhileOpen } from './while-open.js';

/** Logs the stats, or their changes, every `PERIODIC_LOG_INTERVAL` and at the end. */
export class PeriodicLog {
  static readonly scope = 'crawl';

  constructor({ logger, settings, signals, stats }: CrawlerContext) {
    const values = settings.get('PERIODIC_LOG_STATS');
    const changes = settings.get('PERIODIC_LOG_DELTA');
    if (!values && !changes) throw new NotConfigured();
    let earlier: StatsValues = {};
    const report = (): void => {
      const now = stats.getStats();
      logger.info({ stats: pick(now, values), delta: pick(difference(now, earlier), changes) }, 'Periodic stats');
      earlier = now;
    };
    signals.connect('spiderOpened', () => (earlier = stats.getStats()));
    everyWhileOpen(signals, settings.get('PERIODIC_LOG_INTERVAL'), report);
    signals.connect('spiderClosed', report);
  }
}

function difference(now: StatsValues, earlier: StatsValues): StatsValues {
  const numbers = Object.entries(now).filter(([, value]) => typeof value === 'number');
  return Object.fromEntries(numbers.map(([key, value]) => [key, Number(value) - Number(earlier[key] ?? 0)]));
}

function pick(values: StatsValues, filter: boolean | StatsFilter): StatsValues | undefined {
  if (typeof filter === 'boolean') return filter ? values : undefined;
  const { include = [''], exclude = [] } = filter;
  const matches = (key: string, parts: readonly string[]): boolean => parts.some((part) => key.includes(part));
  return Object.fromEntries(Object.entries(values).filter(([key]) => matches(key, include) && !matches(key, exclude)));
}
