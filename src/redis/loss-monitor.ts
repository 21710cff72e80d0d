import type { CrawlerContext } from '../core/context.js';
import { TscrapyError } from '../core/errors.js';
import type { Reply } from './protocol.js';

/** A Redis that keeps losing the crawl would otherwise have the site fetched for ever. */
const MAX_LOSSES = 3;
const ADVICE = 'Set maxmemory-policy to noeviction, and have Redis keep its data on disk.';

/**
 * Reports the data losses that a worker can go on from, and fails the worker if one leaves the crawl incomplete.
 * `lua/audit.lua` finds the losses, and itself refuses a crawl that cannot go on.
 */
export class LossMonitor {
  private losses = 0;
  private filterLosses = 0;
  private fed = false;
  private incomplete: string | undefined;
  /** Redis has lost the crawl, and the new start has not come to its end. */
  private restarting = false;

  constructor(private readonly crawler: CrawlerContext) {}

  handle(reply: Reply): void {
    const { logger } = this.crawler;
    if (reply.leftoverFilter) {
      logger.warn(
        'This crawl begins with a seen set that is already in Redis, and skips the pages in it. ' +
          'If the set is left over from a crawl that was lost, clear it with `tscrapy redis flush`.',
      );
    }
    if (reply.filterLosses > this.filterLosses) {
      logger.warn('The seen set was evicted from Redis or deleted. Pages that were done may be scraped again.');
      this.countLoss();
    }
    this.filterLosses = reply.filterLosses;

    if (reply.rejoined === 'emptied') {
      this.restarting = true;
      this.countLoss();
    }
    this.fed = reply.fed;
    if (reply.idle) this.restarting = false;

    if (reply.incomplete !== undefined && this.incomplete === undefined) {
      this.incomplete = reply.incomplete;
      logger.error(`The crawl goes on, but will be incomplete: ${reply.incomplete}.`);
    }
  }

  /** Returns why a new start would miss a part of the crawl, if it would. */
  restartGap(hasAdoptedFilter: boolean): string | undefined {
    const { settings } = this.crawler;
    if (this.fed) return 'some requests did not come from the start requests. Push or queue them again';
    const filter = settings.get('DUPEFILTER_CLASS') ?? settings.get('SCHEDULER_DUPEFILTER_CLASS');
    if (filter !== null && !hasAdoptedFilter)
      return 'DUPEFILTER_CLASS still takes the lost requests for seen. Clear that filter, and run the crawl again';
    if ((settings.get('LEDGER') || settings.get('SEARCH_INDEX')) && !settings.get('RECRAWL_FORCE'))
      return 'the ledger skips pages whose items may be lost. Run the crawl again with RECRAWL_FORCE';
    return undefined;
  }

  /** Called when the worker is about to report the crawl as finished. */
  failIfIncomplete(): void {
    const cause = this.restarting ? 'Redis lost its data while this worker was closing' : this.incomplete;
    if (cause !== undefined) this.fail(`The crawl is incomplete: ${cause}.`);
  }

  private countLoss(): void {
    this.crawler.stats.incValue('redis/data_losses');
    this.losses += 1;
    if (this.losses > MAX_LOSSES) this.fail(`Redis has lost data of this crawl ${this.losses} times.`);
  }

  private fail(problem: string): void {
    this.crawler.engine.fail(new TscrapyError(`${problem} ${ADVICE}`));
  }
}
