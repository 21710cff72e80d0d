import type { CrawlerContext } from '../../api/context.js';
import type { Stats, StatsCollector, StatsValues } from '../../api/stats.js';
import { MemoryStatsCollector, type StatsTable } from '../../stats/memory-collector.js';
import { SharedTable } from '../../stats/shared-table.js';
import { Caller } from './script-caller.js';
import { Connection } from './connection.js';

const FLUSH_MS = 1000;

/** Keeps each worker's own table, and sums those of all workers in `<spider>:stats`. */
export class RedisStatsCollector extends MemoryStatsCollector implements StatsCollector {
  private readonly connection: Connection;
  private key = '';
  private caller!: Caller;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly crawler: CrawlerContext) {
    super();
    this.connection = Connection.of(crawler);
  }

  async prepare(): Promise<void> {
    await this.connection.open();
    this.key = this.connection.key('REDIS_STATS_KEY');
    this.caller = new Caller(this.connection, 'stats', [this.key]);
    await this.caller.call('[]');
  }

  /** The values of all workers together, up to a second old. Dates come as text. */
  async totals(): Promise<Record<string, number | string>> {
    const fields = Object.entries(await this.connection.command((client) => client.hgetall(this.key)));
    return Object.fromEntries(
      fields.map(([key, text]) => [key, /^-?[\d.]+(?:e.?\d+)?$/.test(text) ? Number(text) : text]),
    );
  }

  override async closeTable(stats: Stats): Promise<StatsValues> {
    clearInterval(this.timer);
    const values = await super.closeTable(stats);
    await this.flush(stats as SharedTable)
      .then(() => this.caller.close())
      .catch((error: unknown) => this.crawler.engine.fail(error));
    return values;
  }

  protected override createTable(spiderName: string): StatsTable {
    const table = new SharedTable(this, spiderName, true);
    const flush = (): void => void this.flush(table).catch((error: unknown) => this.crawler.engine.fail(error));
    this.timer = setInterval(flush, FLUSH_MS);
    return table;
  }

  private async flush(table: SharedTable): Promise<void> {
    const changes = table.takeChanges().map(({ key, how, value }) => ({
      key: key.toWellFormed(),
      how,
      value: (value instanceof Date ? value.toJSON() : String(value)).toWellFormed(),
    }));
    if (changes.length > 0) await this.caller.call(JSON.stringify(changes));
  }
}
