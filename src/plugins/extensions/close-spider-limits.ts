import type { CrawlerContext } from '../../api/context.js';
import type { Settings } from '../../api/settings/settings.js';
import type { Signals } from '../../api/signals.js';
import { repeatWhileOpen } from './while-open.js';

/** `CLOSESPIDER_TIMEOUT_NO_ITEM` is checked this many times within its period. */
const NO_ITEM_CHECKS = 10;
/**
 * After a time limit, the requests in flight get a grace period before they are aborted. It is as long as the limit,
 * but within these bounds.
 */
const MIN_GRACE_SECONDS = 10;
const MAX_GRACE_SECONDS = 30;

/**
 * Closes the crawl at the `CLOSESPIDER_` limits on pages, errors and time. `ItemLimitMiddleware` enforces the limit on
 * items.
 */
export class CloseSpiderLimits {
  /** With `--workers`, this extension runs only in the supervisor, the parent process that has the crawl's totals. */
  static readonly scope = 'crawl';

  constructor({ engine, settings, signals }: CrawlerContext) {
    enforceCountLimits(engine, settings);
    enforceTimeLimits(engine, settings, signals);
  }
}

function enforceCountLimits(engine: CrawlerContext['engine'], settings: Settings): void {
  // A limit of 0 means no limit.
  const maxPages = settings.get('CLOSESPIDER_PAGECOUNT') || Infinity;
  const maxErrors = settings.get('CLOSESPIDER_ERRORCOUNT') || Infinity;
  if (maxPages === Infinity && maxErrors === Infinity) return;

  // The function returns how many more requests may start. Downloads in flight are counted, so the limit is never
  // passed. A download that ends in a redirect, a retry or a failure produces no page, and lets another request start.
  engine.limitStarts(() => {
    const { responses, downloading, errors } = engine.status();
    if (responses >= maxPages) engine.close('closespider_pagecount');
    if (errors >= maxErrors) engine.close('closespider_errorcount');
    return errors >= maxErrors ? 0 : maxPages - responses - downloading;
  });
}

function enforceTimeLimits(engine: CrawlerContext['engine'], settings: Settings, signals: Signals): void {
  // Closing waits for callbacks and pipelines, which may never resolve, so the crawl is aborted after a grace period.
  let abortTimer: NodeJS.Timeout | undefined;
  function closeThenAbort(reason: string, limitSeconds: number): void {
    const graceSeconds = Math.min(Math.max(limitSeconds, MIN_GRACE_SECONDS), MAX_GRACE_SECONDS);
    engine.close(reason);
    abortTimer ??= setTimeout(() => {
      const { downloading, scraping } = engine.status();
      if (downloading + scraping > 0) engine.abort(reason);
    }, graceSeconds * 1000);
  }
  signals.connect('spiderClosed', () => clearTimeout(abortTimer));

  const timeoutSeconds = settings.get('CLOSESPIDER_TIMEOUT');
  // The timer repeats, but its first call closes the crawl. A setting of 0 starts no timer.
  repeatWhileOpen(signals, timeoutSeconds, () => closeThenAbort('closespider_timeout', timeoutSeconds));

  const noItemSeconds = settings.get('CLOSESPIDER_TIMEOUT_NO_ITEM');
  let lastItemCount = 0;
  let checksWithoutItem = 0;
  repeatWhileOpen(signals, noItemSeconds / NO_ITEM_CHECKS, () => {
    const itemCount = engine.status().items;
    checksWithoutItem = itemCount === lastItemCount ? checksWithoutItem + 1 : 0;
    lastItemCount = itemCount;
    if (checksWithoutItem === NO_ITEM_CHECKS) closeThenAbort('closespider_timeout_no_item', noItemSeconds);
  });
}
