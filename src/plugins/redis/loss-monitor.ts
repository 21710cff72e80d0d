import type { CrawlerContext } from '../../api/context.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { CallFields, Reply } from './protocol.js';

/** A Redis that keeps losing the crawl would otherwise have the site fetched for ever. */
const MAX_LOSSES = 3;
const ADVICE = 'Set maxmemory-policy to noeviction, and have Redis keep its data on disk.';
const OUTSIDE_REQUESTS = 'some requests did not come from the start requests. Push or queue them again';

/**
 * Reports the data losses that a worker can go on from, and fails the worker if one leaves the crawl incomplete.
 * `lua/audit.lua` finds the losses, and itself refuses a crawl that cannot go on.
 */
export class LossMonitor {
  private losses = 0;
  private filterLosses = 0;
  private fed = false;
  private incomplete: string | undefined;
  private irreplaceable: CallFields['irreplaceable'];
  /** Redis has lost the crawl or its latest writes, and the lost work has not yet been done again. */
  private isRedoing = false;

  /** `hasAdoptedFilter` tells whether the duplicate filter is kept with the crawl, and so is lost with it. */
  constructor(
    private readonly crawler: CrawlerContext,
    private readonly hasAdoptedFilter: () => boolean,
  ) {}

  /** Takes the reply to the call with this number. */
  handle(reply: Reply, number: number): void {
    if (reply.absent) return;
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

    if (reply.rejoined === 'emptied') this.countLoss();
    if (reply.rejoined === 'emptied' || reply.rolledBack) this.isRedoing = true;
    if (reply.idle) this.isRedoing = false;

    this.fed = reply.fed;
    const { outsideRequests, output } = reply.committed;
    const reason = outsideRequests ? OUTSIDE_REQUESTS : output ? this.whyPagesAreNotRepeated() : undefined;
    if (reason !== undefined) this.irreplaceable = { number, reason };

    if (reply.incomplete !== undefined && this.incomplete === undefined) {
      this.incomplete = reply.incomplete;
      logger.error(`The crawl goes on, but will be incomplete: ${reply.incomplete}.`);
    }
  }

  /** Returns what a call tells Redis of the losses that would leave the crawl incomplete. */
  callFields(): Pick<CallFields, 'restartGap' | 'irreplaceable'> {
    const restartGap = this.fed ? OUTSIDE_REQUESTS : this.whyPagesAreNotRepeated();
    return { restartGap, irreplaceable: this.irreplaceable };
  }

  /** Called when the worker is about to report the crawl as finished. */
  failIfIncomplete(): void {
    const cause = this.isRedoing ? 'Redis lost data while this worker was closing' : this.incomplete;
    if (cause !== undefined) this.fail(`The crawl is incomplete: ${cause}.`);
  }

  /** Returns why the pages whose commits Redis has lost would not be scraped again, if they would not. */
  private whyPagesAreNotRepeated(): string | undefined {
    const { settings } = this.crawler;
    const filter = settings.get('DUPEFILTER_CLASS') ?? settings.get('SCHEDULER_DUPEFILTER_CLASS');
    if (filter !== null && !this.hasAdoptedFilter()) {
      return 'DUPEFILTER_CLASS still takes the lost requests for seen. Clear that filter, and run the crawl again';
    }
    if ((settings.get('LEDGER') || settings.get('SEARCH_INDEX')) && !settings.get('RECRAWL_FORCE')) {
      return 'the ledger skips pages whose items may be lost. Run the crawl again with RECRAWL_FORCE';
    }
    return undefined;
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
