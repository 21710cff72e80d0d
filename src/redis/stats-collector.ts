import type { CrawlerContext } from '../core/context.js';
import type { Stats, StatsCollector, StatsValues, StatValue } from '../core/stats.js';
import { MemoryStatsCollector, StatsTable } from '../stats/memory-collector.js';
import { Caller } from './caller.js';
import { Connection } from './connection.js';

const FLUSH_MS = 1000;

type How = 'add' | 'max' | 'min' | 'set';

/** A table that also notes how each value is to be merged with those of other workers. */
class SharedTable extends StatsTable {
  private readonly changed = new Map<string, How>();
  /** How much of each sum Redis already has. */
  private readonly sent = new Map<string, number>();

  override setValue(key: string, value: StatValue): void {
    super.setValue(key, value);
    this.changed.set(key, 'set');
  }

  override incValue(key: string, count?: number, start?: number): void {
    super.incValue(key, count, start);
    this.changed.set(key, 'add');
  }

  override maxValue(key: string, value: number): void {
    super.maxValue(key, value);
    this.changed.set(key, 'max');
  }

  override minValue(key: string, value: number): void {
    super.minValue(key, value);
    this.changed.set(key, 'min');
  }

  override setStats(values: StatsValues): void {
    super.setStats({});
    this.changed.clear();
    this.sent.clear();
    for (const [key, value] of Object.entries(values)) this.setValue(key, value);
  }

  takeChanges(): { key: string; how: How; value: string }[] {
    const changes = Array.from(this.changed, ([key, how]) => {
      const value = this.getValue(key);
      const news = how === 'add' ? Number(value) - (this.sent.get(key) ?? 0) : value;
      if (typeof value === 'number') this.sent.set(key, value);
      // Redis cannot add what is no finite number.
      const merge = typeof news === 'number' && Number.isFinite(news) ? how : 'set';
      return {
        key: key.toWellFormed(),
        how: merge,
        value: (news instanceof Date ? news.toJSON() : String(news)).toWellFormed(),
      };
    });
    this.changed.clear();
    return changes;
  }
}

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
    const changes = table.takeChanges();
    if (changes.length > 0) await this.caller.call(JSON.stringify(changes));
  }
}
