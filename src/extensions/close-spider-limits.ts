import type { CrawlerContext } from '../core/context.js';
import { everyWhileOpen } from './while-open.js';

/** The time with no item is measured in this many steps. */
const STEPS = 10;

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

    everyWhileOpen(signals, settings.get('CLOSESPIDER_TIMEOUT'), () => engine.close('closespider_timeout'));
    let [items, quietSteps] = [0, 0];
    everyWhileOpen(signals, settings.get('CLOSESPIDER_TIMEOUT_NO_ITEM') / STEPS, () => {
      const now = engine.status().items;
      [items, quietSteps] = [now, now === items ? quietSteps + 1 : 0];
      if (quietSteps === STEPS) engine.close('closespider_timeout_no_item');
    });
  }
}
