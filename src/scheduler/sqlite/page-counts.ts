import type { PageClaim, PageClaimResult } from '../../api/scheduler/page-limit.js';
import { pageLimitOf } from '../../api/settings/page-limits.js';
import type { Settings } from '../../api/settings/settings.js';
import { LruCache } from '../../base/lru-cache.js';
import type { Database } from '../../base/storage/database.js';

const CACHED_HOSTS = 10_000;

/**
 * The table `pages` of a job directory, which lists the pages that count against each host's page limit. Writes are
 * part of the transaction that the caller has open.
 */
export class SqlitePageCounts {
  /** Saves counting a host's rows for each of its pages. */
  private readonly countsByHost = new LruCache<string, number>(CACHED_HOSTS);

  constructor(private readonly db: Database) {}

  claim({ host, pageId, limit }: PageClaim): PageClaimResult {
    if (pageId === undefined) return this.countOf(host) < limit ? 'granted' : 'refused';
    const isCounted = this.db.get('SELECT 1 FROM pages WHERE host = ? AND id = ?', host, pageId) !== undefined;
    if (isCounted) return 'granted';
    const count = this.countOf(host);
    if (count >= limit) return 'refused';
    this.db.run('INSERT INTO pages VALUES (?, ?)', host, pageId);
    this.countsByHost.set(host, count + 1);
    return count + 1 === limit ? 'last' : 'granted';
  }

  /** Whether the host may have another page under these settings. */
  hasRoom(host: string, settings: Settings): boolean {
    const limit = pageLimitOf(settings, host);
    return limit === 0 || this.countOf(host) < limit;
  }

  private countOf(host: string): number {
    const cached = this.countsByHost.get(host);
    if (cached !== undefined) return cached;
    const { count } = this.db.get<{ count: number }>('SELECT count(*) AS count FROM pages WHERE host = ?', host)!;
    return this.countsByHost.set(host, count);
  }
}
