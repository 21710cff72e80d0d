import type { CrawlerContext } from '../../api/context.js';
import type { Stats, StatsCollector, StatsValues } from '../../api/stats.js';
import { ChangeTrackingTable } from '../../stats/change-tracking-table.js';
import { MemoryStatsCollector, type StatsTable } from '../../stats/memory-collector.js';
import { RedisConnection } from './connection.js';
import { ScriptCaller } from './script-caller.js';

const FLUSH_INTERVAL_MS = 1000;
/** A number as Redis writes it, perhaps with an exponent. */
const NUMBER = /^-?[\d.]+(?:e.?\d+)?$/;

/** Keeps this worker's stats in memory, and merges their changes every second into the Redis hash `<spider>:stats`. */
export class RedisStatsCollector extends MemoryStatsCollector implements StatsCollector {
  private readonly connection: RedisConnection;
  private key = '';
  private caller!: ScriptCaller;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly crawler: CrawlerContext) {
    super();
    this.connection = RedisConnection.of(crawler);
  }

  async prepare(): Promise<void> {
    await this.connection.open();
    this.key = this.connection.key('REDIS_STATS_KEY');
    this.caller = new ScriptCaller(this.connection, 'stats', [this.key]);
    // An empty call reveals a key of the wrong type before the crawl starts.
    await this.caller.call('[]');
  }

  /** Returns the stats of all workers together, up to a second old. Dates are returned as text. */
  async totals(): Promise<Record<string, number | string>> {
    const fields = Object.entries(await this.connection.command((client) => client.hgetall(this.key)));
    return Object.fromEntries(fields.map(([key, text]) => [key, NUMBER.test(text) ? Number(text) : text]));
  }

  /** Called when the spider closes. Sends the last changes, and returns this worker's own stats. */
  override async closeTable(stats: Stats): Promise<StatsValues> {
    clearInterval(this.timer);
    const values = await super.closeTable(stats);
    try {
      await this.flush(stats as ChangeTrackingTable);
      await this.caller.close();
    } catch (error) {
      this.crawler.engine.fail(error);
    }
    return values;
  }

  protected override createTable(spiderName: string): StatsTable {
    // The table records each change with how to merge it (`how`), such as by adding, so workers do not overwrite each
    // other.
    const keepsValues = true;
    const table = new ChangeTrackingTable(this, spiderName, keepsValues);
    this.timer = setInterval(() => {
      this.flush(table).catch((error: unknown) => this.crawler.engine.fail(error));
    }, FLUSH_INTERVAL_MS);
    return table;
  }

  private async flush(table: ChangeTrackingTable): Promise<void> {
    // Lua's JSON reader refuses lone surrogates.
    const changes = table.takeChanges().map(({ key, how, value }) => ({
      key: key.toWellFormed(),
      how,
      value: (value instanceof Date ? value.toJSON() : String(value)).toWellFormed(),
    }));
    if (changes.length > 0) await this.caller.call(JSON.stringify(changes));
  }
}
