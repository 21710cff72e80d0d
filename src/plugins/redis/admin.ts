import type { CrawlerContext } from '../../api/context.js';
import type { Failure } from '../../api/failures.js';
import { describeStored } from '../../scheduler/serializer.js';
import { RedisConnection } from './connection.js';
import { requestCodec, runAdminScript } from './crawl-keys.js';
import { DeadLetterAdmin } from './dead-letter-admin.js';
import { BloomDupeFilter } from './dupe-filter.js';
import { Inbox, type InboxStatus } from './inbox.js';
import { fromLua, type LuaList } from './scripts.js';

/** A status lists at most this many entries in each of `setAside`, `hostsDown` and the rejected start messages. */
const MAX_LISTED = 50;

interface CrawlCounts {
  /** Whether Redis holds a crawl of this spider. */
  exists: boolean;
  /** What Redis has lost of the crawl. Workers refuse such a crawl until it is flushed. */
  lost?: string;
  queued: number;
  /** How many of the queued requests may not be sent yet. */
  postponed: number;
  /** How many requests workers are handling now. */
  leased: number;
  hosts: number;
  /** How many fingerprints the duplicate filter has. */
  seen: number;
  /** How many items are stored in Redis but not yet written to a feed. */
  unwritten: number;
  /** How many requests and items have failed, in this crawl or else in the last finished one. */
  failedCount: number;
  /** How many requests cannot be run, because they keep killing workers or their callback is missing. */
  setAsideCount: number;
}

interface WorkerStatus<Leases> {
  name: string;
  /** False if the worker has timed out, and no other has removed it yet. */
  alive: boolean;
  /** Milliseconds since the worker's last call. */
  silentFor: number;
  /** The requests that the worker is handling. */
  leases: Leases;
}

/** The status as `lua/admin.lua` returns it, with its requests still serialized. */
interface RawStatus extends CrawlCounts {
  workers: LuaList<WorkerStatus<LuaList<string>>>;
  setAside: LuaList<string>;
  hostsDown: LuaList<string>;
}

/** What `tscrapy redis status` shows. */
export interface CrawlStatus extends CrawlCounts {
  workers: WorkerStatus<string[]>[];
  /** Hosts that have an outage. */
  hostsDown: readonly string[];
  /** The first of the requests that cannot be run. */
  setAside: { request: string; reason: string }[];
  startUrls: InboxStatus & { key: string };
  items: { key: string; count: number };
}

/**
 * Inspects and changes one spider's crawl in Redis, for the commands `tscrapy redis` and `tscrapy failed`. Two keys are
 * read as an `Inbox`, a list of messages that survives a killed reader. `startUrls` has the start messages, which
 * others push for a `RedisSpider`. A message that cannot be turned into a request is kept as rejected. `items` is the
 * list that `RedisPipeline` fills.
 */
export class CrawlAdmin {
  private constructor(
    private readonly crawler: CrawlerContext,
    private readonly connection: RedisConnection,
    readonly startUrls: Inbox,
    readonly items: Inbox,
  ) {}

  /** Runs `use` with a connection that is closed afterwards. The crawler need not run. */
  static async with<T>(crawler: CrawlerContext, use: (admin: CrawlAdmin) => Promise<T>): Promise<T> {
    const connection = RedisConnection.of(crawler);
    try {
      const startUrls = await Inbox.ofStartUrls(crawler);
      const items = new Inbox(crawler, connection.key('REDIS_ITEMS_KEY'), 'list', 'Set another REDIS_ITEMS_KEY');
      const admin = new CrawlAdmin(crawler, connection, startUrls, items);
      return await use(admin).finally(() => Promise.all([startUrls.close(), items.close()]));
    } finally {
      connection.close();
    }
  }

  async status(): Promise<CrawlStatus> {
    const raw = await runAdminScript<RawStatus>(this.connection, { action: 'status', limit: MAX_LISTED });
    if (raw.lost) {
      this.crawler.logger.warn(`The crawl cannot be completed, because ${raw.lost} was evicted or deleted. Flush it.`);
    }
    const describe = (data: string): string => describeStored(data, requestCodec(this.crawler.settings));
    const setAside = fromLua(raw.setAside).map((record) => JSON.parse(record) as { data: string; reason: string });
    // Only the counts are needed. The argument limits the list of rejected messages that comes with them.
    const items = await this.items.status(1);
    return {
      ...raw,
      hostsDown: fromLua(raw.hostsDown),
      workers: fromLua(raw.workers).map((worker) => ({ ...worker, leases: fromLua(worker.leases).map(describe) })),
      setAside: setAside.map(({ data, reason }) => ({ request: describe(data), reason })),
      startUrls: { key: this.startUrls.key, ...(await this.startUrls.status(MAX_LISTED)) },
      items: { key: this.items.key, count: items.waiting + items.claimed },
    };
  }

  /** Lists the failed work that is kept for a retry. */
  deadLetters(): AsyncIterable<Failure> {
    return new DeadLetterAdmin(this.connection, this.crawler.settings).list();
  }

  /** Queues the dead letters again, restores the rejected start messages, and returns how many of each there were. */
  async requeue(): Promise<{ requests: number; messages: number }> {
    const requests = await new DeadLetterAdmin(this.connection, this.crawler.settings).requeue();
    return { requests, messages: await this.startUrls.restoreRejected() };
  }

  /** Removes the crawl and its stats. With `all`, the start URLs and the items are removed too. */
  async flush(all: boolean): Promise<void> {
    // The Bloom filter is spread over several keys. A crawl that has lost keys may no longer know how many, so the call
    // brings the shape that the settings imply.
    await runAdminScript(this.connection, { action: 'flush', bloom: new BloomDupeFilter(this.crawler).bloom });
    await this.connection.command((client) => client.del(this.connection.key('REDIS_STATS_KEY')));
    if (all) await Promise.all([this.startUrls.clear(), this.items.clear()]);
  }
}
