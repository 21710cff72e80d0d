import type { CrawlerContext } from '../../api/context.js';
import type { SessionRecord, SessionUpdate } from '../../api/scheduler/session-store.js';
import { sessionCookiePrefix } from '../../http/cookies/session-jars.js';

/**
 * Reads and changes the crawl store's record of each place in the session pool, and remembers what it last saw.
 * api/scheduler/session-store.ts describes the records.
 */
export class SessionRecords {
  /** Whether this worker has seen any session open, which shows that logging in can work. */
  hasSeenOpenSession = false;
  /** The open sessions by index. Another worker may have retired one since, so this is only a hint. */
  readonly openSessions = new Map<number, SessionRecord>();

  constructor(private readonly crawler: CrawlerContext) {}

  async read(index: number): Promise<SessionUpdate> {
    return this.remember(index, await this.crawler.engine.updateSession(index));
  }

  /**
   * Replaces the record that `current` has, unless another worker has changed it since. The stored cookies of a session
   * that ends with this change are removed.
   */
  async replace(index: number, current: SessionUpdate, next: SessionRecord): Promise<SessionUpdate> {
    const endsSession = next.state === 'closed' || next.id !== current.record?.id;
    const removeCookies = endsSession ? sessionCookiePrefix(index) : undefined;
    const change = { version: current.version, next, removeCookies };
    return this.remember(index, await this.crawler.engine.updateSession(index, change));
  }

  private remember(index: number, update: SessionUpdate): SessionUpdate {
    if (update.record?.state === 'open') {
      this.openSessions.set(index, update.record);
      this.hasSeenOpenSession = true;
    } else {
      this.openSessions.delete(index);
    }
    return update;
  }
}
