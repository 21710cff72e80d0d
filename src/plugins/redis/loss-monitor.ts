import type { CrawlerContext } from '../../api/context.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { CallFields, Reply } from './protocol.js';

/**
 * After more losses than this the worker fails. Otherwise a Redis that keeps losing data would have it crawl for ever.
 */
const MAX_LOSSES = 3;
const ADVICE = 'Set maxmemory-policy to noeviction, and have Redis keep its data on disk.';
const OUTSIDE_REQUESTS = 'some requests did not come from the start requests. Push or queue them again';

/**
 * Reports that Redis has lost data of the crawl, and fails the worker at the end if a loss has left the crawl
 * incomplete. Most lost work is simply done again. The exceptions are requests from outside the crawl, and pages that
 * would be skipped by a separate duplicate filter or by the ledger, the record of known pages for recrawls.
 * `lua/audit.lua` finds the losses, and itself refuses a crawl that cannot go on.
 *
 * A worker talks to Redis in numbered calls of one Lua script. `RedisWorker` adds `callFields` to each call, and passes
 * each reply to `handleReply`. Redis can lose the whole crawl, as in a restart without persistence, and the crawl then
 * begins again from its start requests. It can also lose only the latest calls, as in a failover.
 */
export class LossMonitor {
  private lossCount = 0;
  /** The `filterLosses` of the last reply. */
  private filterLosses = 0;
  /** Whether the crawl has had requests that a new start would not bring back, such as those of start messages. */
  private hasOutsideRequests = false;
  private incompleteReason: string | undefined;
  /** This worker's latest call whose work would not be done again if Redis lost the call. */
  private lastIrreplaceableCall: CallFields['irreplaceable'];
  /** Redis has lost the crawl or its latest writes, and the lost work has not yet been done again. */
  private isRedoing = false;

  /** `hasAdoptedFilter` tells whether the duplicate filter is kept with the crawl, and so is lost with it. */
  constructor(
    private readonly crawler: CrawlerContext,
    private readonly hasAdoptedFilter: () => boolean,
  ) {}

  /** Logs and counts the losses that the reply to the call with this number reports. */
  handleReply(reply: Reply, number: number): void {
    // The worker came to retry dead letters and found no crawl, so the reply has no other field.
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

    // `emptied` means that Redis has lost the whole crawl, and `rolledBack` that it has lost this worker's latest
    // calls.
    if (reply.rejoined === 'emptied') this.countLoss();
    if (reply.rejoined === 'emptied' || reply.rolledBack) this.isRedoing = true;
    // Once no worker has anything left to do, the lost work has been done again.
    if (reply.idle) this.isRedoing = false;

    this.hasOutsideRequests = reply.fed;
    const reason = this.whyCommitIsIrreplaceable(reply.committed);
    if (reason !== undefined) this.lastIrreplaceableCall = { number, reason };

    if (reply.incomplete !== undefined && this.incompleteReason === undefined) {
      this.incompleteReason = reply.incomplete;
      logger.error(`The crawl goes on, but will be incomplete: ${reply.incomplete}.`);
    }
  }

  /**
   * Returns the fields by which a call tells Redis which losses would leave the crawl incomplete. `restartGap` says why
   * losing the whole crawl would, and `irreplaceable` names the latest call whose loss would.
   */
  callFields(): Pick<CallFields, 'restartGap' | 'irreplaceable'> {
    const restartGap = this.hasOutsideRequests ? OUTSIDE_REQUESTS : this.whyPagesAreNotRepeated();
    return { restartGap, irreplaceable: this.lastIrreplaceableCall };
  }

  /** Called when the worker is about to report the crawl as finished. */
  failIfIncomplete(): void {
    const cause = this.isRedoing ? 'Redis lost data while this worker was closing' : this.incompleteReason;
    if (cause !== undefined) this.fail(`The crawl is incomplete: ${cause}.`);
  }

  private whyCommitIsIrreplaceable({ outsideRequests, output }: Reply['committed']): string | undefined {
    if (outsideRequests) return OUTSIDE_REQUESTS;
    return output ? this.whyPagesAreNotRepeated() : undefined;
  }

  /** Returns why a page would not be scraped again if Redis lost its output, or `undefined` if it would be. */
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
    this.lossCount += 1;
    if (this.lossCount > MAX_LOSSES) this.fail(`Redis has lost data of this crawl ${this.lossCount} times.`);
  }

  private fail(problem: string): void {
    this.crawler.engine.fail(new TscrapyError(`${problem} ${ADVICE}`));
  }
}
