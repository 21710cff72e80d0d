export type StatValue = number | string | boolean | null | Date;
export type StatsValues = Record<string, StatValue>;

/** A table of statistics. */
export interface Stats {
  readonly collector: StatsCollector;
  getValue(key: string): StatValue | undefined;
  getValue<T extends StatValue>(key: string, fallback: T): T extends number ? number : StatValue;
  setValue(key: string, value: StatValue): void;
  /** Adds `count` to the value, which starts from `start`. */
  incValue(key: string, count?: number, start?: number): void;
  maxValue(key: string, value: number): void;
  minValue(key: string, value: number): void;
  /** A copy of the whole table. */
  getStats(): StatsValues;
  setStats(values: StatsValues): void;
  clearStats(): void;
}

/** Keeps one global table and one for each open spider. Crawlers can share a collector. */
export interface StatsCollector {
  readonly global: Stats;
  /** The final values of each spider's last run, by its name. */
  readonly lastRuns: ReadonlyMap<string, StatsValues>;
  /** The names of the spiders whose tables are open. */
  openSpiders(): string[];
  /** Called before each `openTable`. If it fails, the crawl does not start. */
  prepare?(): Promise<void>;
  openTable(spiderName: string): Stats;
  /** Closes the table to writes and returns its final values. */
  closeTable(table: Stats): StatsValues | Promise<StatsValues>;
}
