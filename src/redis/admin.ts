import type { CrawlerContext } from '../core/context.js';
import { describeStored } from '../scheduler/packer.js';
import { Connection } from './connection.js';
import { crawlKeys, requestCodec } from './crawl-keys.js';
import { Inbox, type InboxStatus } from './inbox.js';
import { fromLua, type LuaList } from './scripts.js';

/** So many requests and messages that are set aside are listed. */
const LISTED = 50;

interface Counts {
  /** Whether Redis holds a crawl of this spider. */
  exists: boolean;
  queued: number;
  /** Those of the queued that wait for their time. */
  postponed: number;
  leased: number;
  hosts: number;
  seen: number;
  /** Items that are committed, and that no feed has yet. */
  unwritten: number;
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
    type Raw = Counts & { workers: LuaList<Worker<LuaList<string>>>; setAside: LuaList<string> };
    const raw = await this.run<Raw>('status');
    const describe = (data: string): string => describeStored(data, requestCodec(this.crawler.settings));
    const setAside = fromLua(raw.setAside).map((record) => JSON.parse(record) as { data: string; reason: string });
    const items = await this.items.status(1);
    return {
      ...raw,
      workers: fromLua(raw.workers).map((worker) => ({ ...worker, leases: fromLua(worker.leases).map(describe) })),
      setAside: setAside.map(({ data, reason }) => ({ request: describe(data), reason })),
      startUrls: { key: this.startUrls.key, ...(await this.startUrls.status(LISTED)) },
      items: { key: this.items.key, count: items.waiting + items.claimed },
    };
  }

  /** Queues again the requests and the start messages that were set aside. */
  async requeue(): Promise<{ requests: number; messages: number }> {
    // Those that workers set aside again meanwhile wait for the next time.
    const { setAsideCount } = await this.run<Counts>('status');
    let requests = 0;
    for (let moved = 1; moved > 0 && requests < setAsideCount; requests += moved)
      moved = await this.run<number>('requeue');
    return { requests, messages: await this.startUrls.restoreRejected() };
  }

  /** Clears the crawl and its stats. With `all`, the start URLs and the items go too. */
  async flush(all: boolean): Promise<void> {
    await this.run('flush');
    await this.connection.command((client) => client.del(this.connection.key('REDIS_STATS_KEY')));
    if (all) await Promise.all([this.startUrls.clear(), this.items.clear()]);
  }

  private async run<T>(action: string): Promise<T> {
    const reply = await this.connection.run('admin', crawlKeys(this.connection), [
      JSON.stringify({ action, most: LISTED }),
    ]);
    return JSON.parse(String(reply)) as T;
  }
}
