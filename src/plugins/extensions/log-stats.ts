import type { CrawlerContext, EngineStatus } from '../../api/context.js';
import { progressText, summaryText } from './progress-text.js';
import { everyWhileOpen } from './while-open.js';

/** Logs the crawl's progress every `LOGSTATS_INTERVAL`, and a summary at its end. */
export class LogStats {
  static readonly scope = 'crawl';

  constructor({ engine, logger, settings, signals }: CrawlerContext) {
    let earlier: EngineStatus | undefined;
    everyWhileOpen(signals, settings.get('LOGSTATS_INTERVAL'), () => {
      const now = engine.status();
      logger.info({ progress: now }, progressText(now, earlier));
      earlier = now;
    });
    signals.connect('spiderClosed', (_, reason) => logger.info(summaryText(engine.status(), reason)));
  }
}
