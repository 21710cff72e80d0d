import type { CrawlerContext } from '../../api/context.js';
import { LruCache } from '../../base/lru-cache.js';
import { BlockedError } from '../../http/errors.js';
import { parseRetryAfter } from '../../http/headers/retry-after.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { forgetTurn } from '../../http/session-meta.js';
import { redact } from '../../http/url/url.js';
import { challengeVendorOf } from './challenges.js';
import { restartOf } from './redirect-chains.js';
import type { Grant, SessionPool } from './session-pool.js';

const MAX_TRACKED_HOSTS = 10_000;

/** A host's blocks since it last served a page. */
interface BlockStreak {
  /** How many sessions they have cost. */
  retired: number;
  /** How many in a row have been let pass without retiring their session. */
  spared: number;
}

/**
 * Decides what becomes of a blocked request and of its session. The session is retired, and the request is sent again
 * in another, which is called a rotation. Whether the blocks add up to an outage of the host is for the engine to find
 * out, which reads `meta.sessionBlocked`.
 */
export class Rotation {
  private readonly streaks = new LruCache<string, BlockStreak>(MAX_TRACKED_HOSTS);
  /** For each place of the pool, the id of its latest session that was served a page. */
  private readonly provenSessions = new Map<number, string>();

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly pool: SessionPool,
  ) {
    crawler.signals.connect('outageEnded', (host) => {
      if (host !== null) this.streaks.delete(host);
    });
  }

  /** Records a response that is not blocked. */
  recordAccepted({ meta, slot }: Request, { status }: Response, { index, session }: Grant): void {
    if (status >= 300 || meta.fromCache || meta.isProbe) return;
    this.streaks.delete(slot);
    this.provenSessions.set(index, session.id);
  }

  /** Retires the session of a blocked response, and returns the next attempt or throws a `BlockedError`. */
  async rotate(request: Request, response: Response, grant: Grant): Promise<Request> {
    const { meta } = request;
    const { stats } = this.crawler;
    const block = describeBlock(response);
    stats.incValue('session/blocked_count');
    meta.sessionBlocked = block;
    // A page that an earlier run has cached says nothing about this session.
    let wasRetiredBefore = false;
    if (!meta.fromCache) {
      await this.obeyRetryAfter(request, response);
      wasRetiredBefore = await this.retire(request, grant);
    }
    // A session that wears out takes all its requests in flight with it, which must not be the end of any of them.
    const isBystander = wasRetiredBefore && this.isProven(grant);

    const rotations = meta.sessionRotations ?? 0;
    const maxRotations = this.maxRotationsOf(request, grant);
    const hasRotationLeft = rotations < maxRotations || (maxRotations > 0 && isBystander && !meta.isProbe);
    const next = hasRotationLeft ? restartOf(request) : undefined;
    if (!next) {
      stats.incValue('session/max_reached');
      const sessions = rotations === 0 ? 'its session' : `each of ${rotations + 1} sessions`;
      const source = meta.sessionRestart ? `, after a redirect from ${redact(meta.sessionRestart.url)}` : '';
      throw new BlockedError(response, `it was blocked in ${sessions} (${block})${source}`);
    }
    next.meta.sessionRotations = rotations + 1;
    delete next.meta.sessionBlocked;
    // A probe stays in its place, where the next session is sure to be a fresh one.
    if (!meta.isProbe) forgetTurn(next.meta);
    stats.incValue('session/rotation_count');
    return next;
  }

  /** Pauses the host if the response asks for that, so that no other session comes sooner. */
  private async obeyRetryAfter({ slot }: Request, { headers }: Response): Promise<void> {
    const { hosts, logger, settings, stats } = this.crawler;
    const retryAfter = parseRetryAfter(headers.get('Retry-After'), headers.get('Date'));
    if (retryAfter === undefined) return;
    const seconds = Math.min(retryAfter, settings.get('RETRY_AFTER_MAX_DELAY'));
    await hosts.pause(slot, seconds);
    stats.incValue('retry/retry_after_count');
    logger.info(`${slot} blocked a request with Retry-After, and is paused for ${Math.ceil(seconds)} s.`);
  }

  /** Retires a blocked request's session, unless that is futile. Returns whether it was closed already. */
  private async retire(request: Request, grant: Grant): Promise<boolean> {
    const { slot, meta } = request;
    const streak = this.streaks.get(slot) ?? this.streaks.set(slot, { retired: 0, spared: 0 });
    const mayBeSpared = this.isFutile(slot) && !this.isProven(grant) && !meta.isProbe;
    if (mayBeSpared && streak.spared < this.crawler.settings.get('HOST_OUTAGE_THRESHOLD')) {
      streak.spared += 1;
      return false;
    }
    streak.spared = 0;
    const reason = `${request.toString()} was blocked (${meta.sessionBlocked})`;
    const isRetired = await this.pool.retire(grant.index, grant.session.id, reason);
    if (isRetired) streak.retired += 1;
    return !isRetired;
  }

  private maxRotationsOf({ meta, method, slot }: Request, { origin }: Grant): number {
    // A probe asks whether a fresh session is refused too.
    if (meta.isProbe) return origin === 'opened' ? 0 : 1;
    if (meta.dontRetry && method !== 'GET' && method !== 'HEAD') return 0;
    const maxRotations = this.crawler.settings.get('SESSION_MAX_ROTATIONS');
    return this.isFutile(slot) ? Math.min(maxRotations, 1) : maxRotations;
  }

  /**
   * A host can pass its probes and still refuse a whole section. Once that has cost the whole pool and all the
   * rotations of several pages, further sessions will not help. Each page then gets one rotation, and few blocks cost a
   * login.
   */
  private isFutile(host: string): boolean {
    const { settings } = this.crawler;
    const triesOfPages = settings.get('HOST_OUTAGE_THRESHOLD') * (settings.get('SESSION_MAX_ROTATIONS') + 1);
    return (this.streaks.get(host)?.retired ?? 0) > settings.get('SESSION_POOL_SIZE') + triesOfPages;
  }

  private isProven({ index, session }: Grant): boolean {
    return this.provenSessions.get(index) === session.id;
  }
}

function describeBlock(response: Response): string {
  const vendor = challengeVendorOf(response);
  if (vendor !== undefined) return `a challenge page of ${vendor}`;
  return response.status < 400 ? `isBlocked refused HTTP status ${response.status}` : `HTTP status ${response.status}`;
}
