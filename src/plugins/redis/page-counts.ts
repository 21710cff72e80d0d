import { hash } from 'node:crypto';
import type { CrawlerContext } from '../../api/context.js';
import type { PageClaim, PageClaimResult } from '../../api/scheduler/page-limit.js';
import type { Lease, SeedLease } from '../../api/scheduler/request-queue.js';
import type { PageLimits } from './protocol.js';
import type { WorkerLink } from './worker-link.js';

/**
 * One worker's access to the page counts that all workers share in Redis, where `lua/pages.lua` keeps them. Redis also
 * keeps the requests that were over a limit, for a worker that joins with a higher one.
 */
export class RedisPageCounts {
  private readonly limits: PageLimits;
  private readonly overLimitLeases = new WeakSet<Lease | SeedLease>();

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly link: WorkerLink,
  ) {
    const { settings } = crawler;
    const slots = Object.entries(settings.get('DOWNLOAD_SLOTS'));
    const byHost = Object.fromEntries(slots.map(([host, { pageLimit }]) => [host, pageLimit]));
    const limits = { default: settings.get('HOST_PAGE_LIMIT'), byHost };
    // Base64 ends with `=`, so the script never takes the digest for a number.
    this.limits = { ...limits, digest: hash('sha1', JSON.stringify(limits), 'base64') };
  }

  async claim(lease: Lease, claim: PageClaim): Promise<PageClaimResult> {
    const result = await this.link.send<PageClaimResult>({ op: 'claimPage', ...claim });
    if (result === 'refused') this.overLimitLeases.add(lease);
    return result;
  }

  /** Returns the `overLimit` of the operation that settles a lease, which tells Redis to keep the request. */
  overLimitMarkOf(lease: Lease | SeedLease): string | undefined {
    return this.overLimitLeases.has(lease) ? this.limits.digest : undefined;
  }

  /** Queues the kept requests for which this worker's limits have room. It takes many calls, so as not to block Redis. */
  async requeueWithinLimits(): Promise<void> {
    const { link, limits } = this;
    const { keptUnder } = link.lastReply!;
    if (keptUnder === undefined || keptUnder === limits.digest) return;
    let left: number | undefined;
    let hasQueuedAny = false;
    do {
      const step = await link.send<{ left: number; queued: number }>({ op: 'reviewOverLimit', limits, left });
      left = step.left;
      hasQueuedAny ||= step.queued > 0;
    } while (left > 0);
    if (hasQueuedAny) {
      this.crawler.logger.info('A page limit has been raised, so the requests that were over it are queued again.');
    }
  }
}
