import type { Stats, StatsCollector, StatsValues, StatValue } from '../api/stats.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';

/**
 * The stats of one run of a spider, in memory. A `StatsCollector` creates one for each spider that opens, and
 * components reach it as `crawler.stats`.
 */
export class StatsTable implements Stats {
  /** Set when the spider has closed. Any write then throws. */
  closed = false;
  private values = new Map<string, StatValue>();

  /** If `keepsValues` is false, the table accepts writes and discards them. */
  constructor(
    readonly collector: StatsCollector,
    readonly spiderName: string,
    private readonly keepsValues: boolean,
  ) {}

  getValue(key: string): StatValue | undefined;
  getValue<T extends StatValue>(key: string, fallback: T): T extends number ? number : StatValue;
  getValue(key: string, fallback?: StatValue): StatValue | undefined {
    return this.values.has(key) ? this.values.get(key) : fallback;
  }

  setValue(key: string, value: StatValue): void {
    this.checkOpen();
    if (this.keepsValues) this.values.set(key, value);
  }

  incValue(key: string, count = 1, start = 0): void {
    const sum = this.getNumber(key, start) + count;
    this.checkOpen();
    if (this.keepsValues) this.values.set(key, sum);
  }

  maxValue(key: string, value: number): void {
    this.setValue(key, Math.max(this.getNumber(key, value), value));
  }

  minValue(key: string, value: number): void {
    this.setValue(key, Math.min(this.getNumber(key, value), value));
  }

  getStats(): StatsValues {
    return Object.fromEntries(this.values);
  }

  setStats(values: StatsValues): void {
    this.checkOpen();
    if (this.keepsValues) this.values = new Map(Object.entries(values));
  }

  clearStats(): void {
    this.setStats({});
  }

  private getNumber(key: string, fallback: number): number {
    const value = this.values.get(key) ?? fallback;
    if (typeof value === 'number') return value;
    throw new TscrapyError(`The stat "${key}" holds ${describeValue(value)}, not a number.`);
  }

  private checkOpen(): void {
    if (this.closed) {
      throw new TscrapyError(`The stats of spider "${this.spiderName}" are closed and take no more writes.`);
    }
  }
}

/**
 * Keeps stats in memory. Pass one instance as `STATS_CLASS` to share it between crawlers. A collector has a table of
 * stats for each open spider. The crawler calls `openTable` when its spider opens, and `closeTable`, which returns the
 * final values, when it closes.
 */
export class MemoryStatsCollector implements StatsCollector {
  /** A table that belongs to no spider, and is never closed. */
  readonly global: Stats = new StatsTable(this, '', this.keepsValues());
  /** The final values of each spider's last run, by the spider's name. */
  readonly lastRuns = new Map<string, StatsValues>();
  /** Maps each open table to itself, so that `closeTable` can get from the `Stats` interface to the class. */
  private readonly openTablesByStats = new Map<Stats, StatsTable>();

  openSpiders(): string[] {
    return Array.from(this.openTablesByStats.values(), ({ spiderName }) => spiderName);
  }

  openTable(spiderName: string): Stats {
    const table = this.createTable(spiderName);
    this.openTablesByStats.set(table, table);
    return table;
  }

  closeTable(stats: Stats): StatsValues | Promise<StatsValues> {
    const table = this.openTablesByStats.get(stats);
    if (!table) throw new TscrapyError('This stats table is not open in this collector.');
    this.openTablesByStats.delete(stats);
    table.closed = true;
    this.lastRuns.set(table.spiderName, table.getStats());
    return table.getStats();
  }

  /** Creates the table for a spider that opens. A subclass can return its own kind of table. */
  protected createTable(spiderName: string): StatsTable {
    return new StatsTable(this, spiderName, this.keepsValues());
  }

  /** Whether the tables store what is written to them. */
  protected keepsValues(): boolean {
    return true;
  }
}

/** Discards all stats. This is the collector when `STATS_ENABLED` is off. */
export class DummyStatsCollector extends MemoryStatsCollector {
  protected override keepsValues(): boolean {
    return false;
  }
}
