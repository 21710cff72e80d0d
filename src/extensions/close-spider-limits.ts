import type { CrawlerContext } from '../core/context.js';
import { everyWhileOpen } from './while-open.js';

/** Closes the crawl at its limits on pages, errors and time. `ItemLimitMiddleware` keeps the one on items. */
export class CloseSpiderLimits {
  constructor(crawler: CrawlerContext) {
    const { engine, settings, signals } = crawler;
    if (settings.get('CLOSESPIDER_PAGECOUNT') > 0) limitPages(crawler, settings.get('CLOSESPIDER_PAGECOUNT'));

    let errorsLeft = settings.get('CLOSESPIDER_ERRORCOUNT') || Infinity;
    for (const name of ['spiderError', 'itemError'] as const) {
      signals.connect(name, () => --errorsLeft === 0 && engine.close('closespider_errorcount'));
    }

    everyWhileOpen(signals, settings.get('CLOSESPIDER_TIMEOUT'), () => engine.close('closespider_timeout'));
    const patience = settings.get('CLOSESPIDER_TIMEOUT_NO_ITEM');
    const waitAnew = everyWhileOpen(signals, patience, () => engine.close('closespider_timeout_no_item'));
    if (patience > 0) signals.connect('itemScraped', waitAnew);
  }
}

/** No request starts that could pass the limit. One that ends in a redirect, a retry or a failure makes room again. */
function limitPages({ engine, signals }: CrawlerContext, limit: number): void {
  let left = limit;
  engine.limitStarts(() => left - engine.status().downloading);
  signals.connect('responseReceived', (_, { callback }) => {
    if (callback !== 'giveHeldItem' && --left === 0) engine.close('closespider_pagecount');
  });
}
