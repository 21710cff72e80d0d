import type { Stats, StatsValues, StatValue } from '../api/stats.js';
import { StatsTable } from './memory-collector.js';

/** A change to one of a worker's stats. */
export interface StatChange {
  readonly key: string;
  /**
   * How `value` is merged into the stat of the whole crawl. With `add`, `value` is the increase since the previous
   * `takeChanges`.
   */
  readonly how: 'add' | 'max' | 'min' | 'set';
  readonly value: StatValue;
}

/**
 * The stats of one worker of a shared crawl. The table tracks its changes, so that the worker can send them to Redis or
 * to the supervisor (the parent process of `--workers`), where the changes of all the workers are merged.
 */
export class ChangeTrackingTable extends StatsTable {
  /**
   * The stats that have changed since `takeChanges`, each with the kind of its latest change. Only that kind is sent,
   * so a stat should not mix kinds: a `setValue` after an `incValue` overwrites the total of all workers.
   */
  private readonly changedKeys = new Map<string, StatChange['how']>();
  /** The value of each numeric stat at its last `takeChanges`. */
  private readonly reportedValues = new Map<string, number>();

  override setValue(key: string, value: StatValue): void {
    super.setValue(key, value);
    this.changedKeys.set(key, 'set');
  }

  override incValue(key: string, count?: number, start?: number): void {
    super.incValue(key, count, start);
    this.changedKeys.set(key, 'add');
  }

  override maxValue(key: string, value: number): void {
    super.maxValue(key, value);
    this.changedKeys.set(key, 'max');
  }

  override minValue(key: string, value: number): void {
    super.minValue(key, value);
    this.changedKeys.set(key, 'min');
  }

  /** Empties the table, and then sets each value. The removal of a stat is not among the changes that are sent. */
  override setStats(values: StatsValues): void {
    super.setStats({});
    this.changedKeys.clear();
    this.reportedValues.clear();
    for (const [key, value] of Object.entries(values)) this.setValue(key, value);
  }

  /** Returns the changes since the previous call. */
  takeChanges(): StatChange[] {
    const changes: StatChange[] = [];
    for (const [key, how] of this.changedKeys) {
      const current = this.getValue(key) ?? null;
      const value = how === 'add' ? Number(current) - (this.reportedValues.get(key) ?? 0) : current;
      if (typeof current === 'number') this.reportedValues.set(key, current);
      // Only a finite number can be added or compared.
      changes.push({ key, how: Number.isFinite(value) ? how : 'set', value });
    }
    this.changedKeys.clear();
    return changes;
  }
}

/** Applies a worker's changes to the stats of the whole crawl. */
export function mergeStatChanges(stats: Stats, changes: readonly StatChange[]): void {
  for (const { key, how, value } of changes) {
    // A stat that is not a number cannot be added to or compared, and is overwritten.
    if (how === 'set' || typeof stats.getValue(key, 0) !== 'number') stats.setValue(key, value);
    else if (how === 'add') stats.incValue(key, value as number);
    else if (how === 'max') stats.maxValue(key, value as number);
    else stats.minValue(key, value as number);
  }
}
