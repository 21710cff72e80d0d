import { LONGEST_TIMER_MS } from '../core/alarm.js';
import type { CrawlerContext, EngineStatus } from '../core/context.js';
import { progressText, summaryText } from './progress-text.js';

/** Logs the crawl's progress every `LOGSTATS_INTERVAL`, and a summary at its end. */
export class LogStats {
  constructor({ engine, logger, settings, signals }: CrawlerContext) {
    const interval = Math.min(settings.get('LOGSTATS_INTERVAL') * 1000, LONGEST_TIMER_MS);
    let timer: NodeJS.Timeout | undefined;
    let earlier: EngineStatus | undefined;
    const report = (): void => {
      const now = engine.status();
      logger.info({ progress: now }, progressText(now, earlier));
      earlier = now;
    };
    signals.connect('spiderOpened', () => (timer = interval > 0 ? setInterval(report, interval) : undefined));
    signals.connect('spiderClosed', (_, reason) => {
      clearInterval(timer);
      logger.info(summaryText(engine.status(), reason));
    });
  }
}
