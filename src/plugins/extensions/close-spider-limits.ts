import type { CrawlerContext } from '../../api/context.js';
import { everyWhileOpen } from './while-open.js';

/** The time with no item is measured in this many steps. */
const STEPS = 10;
/** After a time limit, the requests in flight get as long again, within these bounds, and are then given up. */
const GRACE_SECONDS = { least: 10, most: 30 };

/** Closes the crawl at its limits on pages, errors and time. `ItemLimitMiddleware` keeps the one on items. */
export class CloseSpiderLimits {
  static readonly scope = 'crawl';

  constructor({ engine, settings, signals }: CrawlerContext) {
    const mostPages = settings.get('CLOSESPIDER_PAGECOUNT') || Infinity;
    const mostErrors = settings.get('CLOSESPIDER_ERRORCOUNT') || Infinity;
    // No request starts that could pass the limit. One that ends in a redirect, a retry or a failure makes room again.
    const allowed = (): number => {
      const { responses, downloading, errors } = engine.status();
      if (responses >= mostPages) engine.close('closespider_pagecount');
      if (errors >= mostErrors) engine.close('closespider_errorcount');
      return errors >= mostErrors ? 0 : mostPages - responses - downloading;
    };
    if (Math.min(mostPages, mostErrors) < Infinity) engine.limitStarts(allowed);

    // A callback or a pipeline may never resolve, and closing alone would wait for it.
    let abortTimer: NodeJS.Timeout | undefined;
    const closeInTime = (reason: string, limit: number): void => {
      const grace = Math.min(Math.max(limit, GRACE_SECONDS.least), GRACE_SECONDS.most);
      engine.close(reason);
      abortTimer ??= setTimeout(() => {
        const { downloading, scraping } = engine.status();
        if (downloading + scraping > 0) engine.abort(reason);
      }, grace * 1000);
    };
    signals.connect('spiderClosed', () => clearTimeout(abortTimer));

    const timeout = settings.get('CLOSESPIDER_TIMEOUT');
    everyWhileOpen(signals, timeout, () => closeInTime('closespider_timeout', timeout));
    const noItemTimeout = settings.get('CLOSESPIDER_TIMEOUT_NO_ITEM');
    let items = 0;
    let quietSteps = 0;
    everyWhileOpen(signals, noItemTimeout / STEPS, () => {
      const now = engine.status().items;
      [items, quietSteps] = [now, now === items ? quietSteps + 1 : 0];
      if (quietSteps === STEPS) closeInTime('closespider_timeout_no_item', noItemTimeout);
    });
  }
}
