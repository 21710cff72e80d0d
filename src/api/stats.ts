/** The value of one statistic. */
export type StatValue = number | string | boolean | null | Date;
/** A copy of a table of statistics, by key. */
export type StatsValues = Record<string, StatValue>;

/** A table of statistics, such as the counts of one spider's run. */
export interface Stats {
  /** The collector that owns this table. */
  readonly collector: StatsCollector;
  getValue(key: string): StatValue | undefined;
  getValue<T extends StatValue>(key: string, fallback: T): T extends number ? number : StatValue;
  setValue(key: string, value: StatValue): void;
  /** Adds `count` (1 by default) to the value. A key that has no value yet starts from `start` (0 by default). */
  incValue(key: string, count?: number, start?: number): void;
  /** Sets the value if `value` is greater than the present one, or if there is none. */
  maxValue(key: string, value: number): void;
  /** Sets the value if `value` is less than the present one, or if there is none. */
  minValue(key: string, value: number): void;
  /** Returns a copy of the table. */
  getStats(): StatsValues;
  /** Replaces all values of the table. */
  setStats(values: StatsValues): void;
  clearStats(): void;
}

/** Keeps the statistics: one global table, and one table for each open spider. Crawlers can share a collector. */
export interface StatsCollector {
  readonly global: Stats;
  /** The final values of each spider's last run, by its name. */
  readonly lastRuns: ReadonlyMap<string, StatsValues>;
  /** Returns the names of the spiders whose tables are open. */
  openSpiders(): string[];
  /** Called before each `openTable`. If it fails, the crawl does not start. */
  prepare?(): Promise<void>;
  /** Creates the table for a run of the spider. */
  openTable(spiderName: string): Stats;
  /** Closes the table to writes and returns its final values. */
  closeTable(table: Stats): StatsValues | Promise<StatsValues>;
}
