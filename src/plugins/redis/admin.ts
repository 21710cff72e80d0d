import type { CrawlerContext } from '../../api/context.js';
import type { Failure } from '../../api/failures.js';
import { describeStored } from '../../scheduler/serializer.js';
import { Connection } from './connection.js';
import { requestCodec, runAdminScript } from './crawl-keys.js';
import { RedisDeadLetters } from './dead-letter-admin.js';
import { BloomDupeFilter } from './dupe-filter.js';
import { Inbox, type InboxStatus } from './inbox.js';
import { fromLua, type LuaList } from './scripts.js';

/** So many requests and messages that are set aside are listed. */
const LISTED = 50;

interface Counts {
  /** Whether Redis holds a crawl of this spider. */
  exists: boolean;
  /** What Redis has lost of the crawl. Workers refuse such a crawl until it is flushed. */
  lost?: string;
  queued: number;
  /** Those of the queued that wait for their time. */
  postponed: number;
  leased: number;
  hosts: number;
  seen: number;
  /** Items that are committed, and that no feed has yet. */
  unwritten: number;
  /** Requests and items that have failed, in this crawl or else in the last finished one. */
  failedCount: number;
  setAsideCount: number;
}

interface Worker<Leases> {
  name: string;
  alive: boolean;
  /** In milliseconds. */
  silentFor: number;
  leases: Leases;
}

export interface CrawlStatus extends Counts {
  workers: Worker<string[]>[];
  /** Hosts that have an outage. */
  hostsDown: readonly string[];
  setAside: { request: string; reason: string }[];
  startUrls: InboxStatus & { key: string };
  items: { key: string; count: number };
}

/** What an operator can do to one spider's crawl in Redis. */
export class CrawlAdmin {
  private constructor(
    private readonly crawler: CrawlerContext,
    private readonly connection: Connection,
    readonly startUrls: Inbox,
    readonly items: Inbox,
  ) {}

  /** Runs `use` with a connection that is closed afterwards. The crawler need not run. */
  static async with<T>(crawler: CrawlerContext, use: (admin: CrawlAdmin) => Promise<T>): Promise<T> {
    const connection = Connection.of(crawler);
    try {
      const startUrls = await Inbox.ofStartUrls(crawler);
      const items = new Inbox(crawler, connection.key('REDIS_ITEMS_KEY'), 'list', 'Set another REDIS_ITEMS_KEY');
      return await use(new CrawlAdmin(crawler, connection, startUrls, items)).finally(() =>
        Promise.all([startUrls.close(), items.close()]),
      );
    } finally {
      connection.close();
    }
  }

  async status(): Promise<CrawlStatus> {
    type Raw = Counts & {
      workers: LuaList<Worker<LuaList<string>>>;
      setAside: LuaList<string>;
      hostsDown: LuaList<string>;
    };
    const raw = await runAdminScript<Raw>(this.connection, { action: 'status', most: LISTED });
    if (raw.lost) {
      this.crawler.logger.warn(`The crawl cannot be completed, because ${raw.lost} was evicted or deleted. Flush it.`);
    }
    const describe = (data: string): string => describeStored(data, requestCodec(this.crawler.settings));
    const setAside = fromLua(raw.setAside).map((record) => JSON.parse(record) as { data: string; reason: string });
    const items = await this.items.status(1);
    return {
      ...raw,
      hostsDown: fromLua(raw.hostsDown),
      workers: fromLua(raw.workers).map((worker) => ({ ...worker, leases: fromLua(worker.leases).map(describe) })),
      setAside: setAside.map(({ data, reason }) => ({ request: describe(data), reason })),
      startUrls: { key: this.startUrls.key, ...(await this.startUrls.status(LISTED)) },
      items: { key: this.items.key, count: items.waiting + items.claimed },
    };
  }

  deadLetters(): AsyncIterable<Failure> {
    return new RedisDeadLetters(this.connection, this.crawler.settings).list();
  }

  /** Queues again the dead letters, and the start messages that were set aside. */
  async requeue(): Promise<{ requests: number; messages: number }> {
    const requests = await new RedisDeadLetters(this.connection, this.crawler.settings).requeue();
    return { requests, messages: await this.startUrls.restoreRejected() };
  }

  /** Clears the crawl and its stats. With `all`, the start URLs and the items go too. */
  async flush(all: boolean): Promise<void> {
    // A crawl that has lost keys may no longer know how many blocks its Bloom filter has.
    await runAdminScript(this.connection, { action: 'flush', bloom: new BloomDupeFilter(this.crawler).bloom });
    await this.connection.command((client) => client.del(this.connection.key('REDIS_STATS_KEY')));
    if (all) await Promise.all([this.startUrls.clear(), this.items.clear()]);
  }
}
