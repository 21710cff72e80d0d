import type { CrawlerContext } from '../../api/context.js';
import { LruCache } from '../../base/lru-cache.js';
import { BlockedError } from '../../http/errors.js';
import { parseRetryAfter } from '../../http/headers/retry-after.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { forgetTurn } from '../../http/session-meta.js';
import { challengeVendorOf } from './challenges.js';
import { restartOf } from './redirect-chains.js';
import type { Grant, SessionPool } from './session-pool.js';

const MAX_TRACKED_HOSTS = 10_000;

/**
 * Decides what becomes of a blocked request and of its session. The session is retired, and the request is sent again
 * in another, which is called a rotation. Whether the blocks add up to an outage of the host is for the engine to find
 * out, which reads `meta.sessionBlocked`.
 */
export class Rotation {
  /** For each host, how many sessions it has cost since it last served a page. */
  private readonly retiredInARow = new LruCache<string, number>(MAX_TRACKED_HOSTS);
  /** For each place of the pool, the id of its latest session that was served a page. */
  private readonly provenSessions = new Map<number, string>();

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly pool: SessionPool,
  ) {
    crawler.signals.connect('outageEnded', (host) => {
      if (host !== null) this.retiredInARow.delete(host);
    });
  }

  /** Records a response that is not blocked. */
  recordAccepted({ meta, slot }: Request, { status }: Response, { index, session }: Grant): void {
    if (status >= 300 || meta.fromCache || meta.isProbe) return;
    this.retiredInARow.delete(slot);
    this.provenSessions.set(index, session.id);
  }

  /** Retires the session of a blocked response, and returns the next attempt. Throws a `BlockedError` if there is none. */
  async rotate(request: Request, response: Response, grant: Grant): Promise<Request> {
    const { meta } = request;
    const { stats } = this.crawler;
    const block = describeBlock(response);
    stats.incValue('session/blocked_count');
    meta.sessionBlocked = block;
    // A page that an earlier run has cached says nothing about this session.
    const wasRetiredBefore = !meta.fromCache && !(await this.onRefused(request, response, grant));
    // A session that wears out takes all its requests in flight with it, which must not be the end of any of them.
    const isBystander = wasRetiredBefore && this.provenSessions.get(grant.index) === grant.session.id;

    const rotations = meta.sessionRotations ?? 0;
    const maxRotations = this.maxRotationsOf(request, grant);
    const hasRotationLeft = rotations < maxRotations || (maxRotations > 0 && isBystander && !meta.isProbe);
    const next = hasRotationLeft ? restartOf(request) : undefined;
    if (!next) {
      stats.incValue('session/max_reached');
      const sessions = rotations === 0 ? 'its session' : `each of ${rotations + 1} sessions`;
      throw new BlockedError(response, `it was blocked in ${sessions} (${block})`);
    }
    next.meta.sessionRotations = rotations + 1;
    delete next.meta.sessionBlocked;
    // A probe stays in its place, where the next session is sure to be a fresh one.
    if (!meta.isProbe) forgetTurn(next.meta);
    stats.incValue('session/rotation_count');
    return next;
  }

  /** Obeys the response's Retry-After, and retires its session. Returns false if that was retired already. */
  private async onRefused(request: Request, { headers }: Response, { index, session }: Grant): Promise<boolean> {
    const { hosts, logger, settings, stats } = this.crawler;
    const { slot, meta } = request;
    const retryAfter = parseRetryAfter(headers.get('Retry-After'), headers.get('Date'));
    if (retryAfter !== undefined) {
      const seconds = Math.min(retryAfter, settings.get('RETRY_AFTER_MAX_DELAY'));
      await hosts.pause(slot, seconds);
      stats.incValue('retry/retry_after_count');
      logger.info(`${slot} blocked a request with Retry-After, and is paused for ${Math.ceil(seconds)} s.`);
    }
    const reason = `${request.toString()} was blocked (${meta.sessionBlocked})`;
    const isRetired = await this.pool.retire(index, session.id, reason);
    if (isRetired) this.retiredInARow.set(slot, (this.retiredInARow.get(slot) ?? 0) + 1);
    return isRetired;
  }

  private maxRotationsOf({ meta, method, slot }: Request, { origin }: Grant): number {
    const { settings } = this.crawler;
    // A probe asks whether a fresh session is refused too.
    if (meta.isProbe) return origin === 'opened' ? 0 : 1;
    if (meta.dontRetry && method !== 'GET' && method !== 'HEAD') return 0;
    const maxRotations = settings.get('SESSION_MAX_ROTATIONS');
    // A host can pass its probes and still refuse a whole section. Once that has cost the whole pool and all the
    // rotations of several pages, further sessions will not help, and each page gets only one more.
    const futileCount = settings.get('SESSION_POOL_SIZE') + settings.get('HOST_OUTAGE_THRESHOLD') * (maxRotations + 1);
    const isFutile = (this.retiredInARow.get(slot) ?? 0) > futileCount;
    return isFutile ? Math.min(maxRotations, 1) : maxRotations;
  }
}

function describeBlock(response: Response): string {
  const vendor = challengeVendorOf(response);
  if (vendor !== undefined) return `a challenge page of ${vendor}`;
  return response.status < 400 ? `isBlocked refused HTTP status ${response.status}` : `HTTP status ${response.status}`;
}
