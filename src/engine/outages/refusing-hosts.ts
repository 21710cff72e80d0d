import { LruCache } from '../../base/lru-cache.js';
import { IgnoreRequest } from '../../http/errors.js';
import { Response } from '../../http/response.js';
import type { Attempt } from '../attempt.js';
import type { EngineContext } from '../engine-context.js';

const MAX_TRACKED_HOSTS = 10_000;

/**
 * Finds the hosts that pass their probes and yet block most of their pages in every session, such as one that serves
 * only its front page. Such a host is not paused, since that would hold up the pages that it does serve. But its
 * failures are more than those of single pages, so they make the crawl incomplete. The counts are this worker's.
 */
export class RefusingHosts {
  private readonly servedCounts = new LruCache<string, number>(MAX_TRACKED_HOSTS);
  /** For each host, how many pages have failed as blocked since the last `report`. */
  private readonly blockedCounts = new Map<string, number>();

  constructor(private readonly context: EngineContext) {}

  /** Counts the page of an attempt in a session, if the host has served it. */
  recordIfServed({ request, result }: Attempt): void {
    const isServed = result instanceof Response || (result instanceof IgnoreRequest && result.succeeded);
    if (isServed) this.servedCounts.set(request.slot, (this.servedCounts.get(request.slot) ?? 0) + 1);
  }

  /** Counts a page that was still blocked after its last rotation. */
  recordBlocked(host: string): void {
    this.blockedCounts.set(host, (this.blockedCounts.get(host) ?? 0) + 1);
  }

  /** Marks the crawl as incomplete if a host has blocked most of its pages. Call this when no request is left. */
  report(): void {
    const { crawler, outcomes } = this.context;
    for (const [host, blocked] of this.blockedCounts) {
      const served = this.servedCounts.get(host) ?? 0;
      if (blocked < crawler.settings.get('HOST_OUTAGE_THRESHOLD') || blocked <= served) continue;
      outcomes.hasGivenUp = true;
      crawler.logger.error(
        `${host} has blocked ${blocked} pages in fresh sessions too, and has served only ${served}. ` +
          "Check the spider's openSession and isBlocked, and see docs/refusals.md.",
      );
    }
    this.blockedCounts.clear();
  }
}
