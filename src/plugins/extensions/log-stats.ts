import type { CrawlerContext, EngineStatus } from '../../api/context.js';
import { formatProgress, formatSummary } from './progress-text.js';
import { repeatWhileOpen } from './while-open.js';

/** Logs the crawl's progress every `LOGSTATS_INTERVAL`, and a summary at its end. */
export class LogStats {
  /** With `--workers`, this extension runs only in the supervisor, the parent process that has the crawl's totals. */
  static readonly scope = 'crawl';

  constructor({ engine, logger, settings, signals }: CrawlerContext) {
    let previous: EngineStatus | undefined;
    repeatWhileOpen(signals, settings.get('LOGSTATS_INTERVAL'), () => {
      const status = engine.status();
      logger.info({ progress: status }, formatProgress(status, previous));
      previous = status;
    });
    signals.connect('spiderClosed', (_, reason) => logger.info(formatSummary(engine.status(), reason)));
  }
}
