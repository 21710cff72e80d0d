import type { Stats, StatsValues, StatValue } from '../api/stats.js';
import { StatsTable } from './memory-collector.js';

/** A change to a stat, and how it is merged with those of other workers. */
export interface StatChange {
  readonly key: string;
  readonly how: 'add' | 'max' | 'min' | 'set';
  readonly value: StatValue;
}

/** A worker's table, which notes its changes for a table that sums those of all workers. */
export class SharedTable extends StatsTable {
  private readonly changed = new Map<string, StatChange['how']>();
  /** How much of each sum has been taken. */
  private readonly taken = new Map<string, number>();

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
    this.taken.clear();
    for (const [key, value] of Object.entries(values)) this.setValue(key, value);
  }

  takeChanges(): StatChange[] {
    const changes = Array.from(this.changed, ([key, how]): StatChange => {
      const value = this.getValue(key) ?? null;
      const news = how === 'add' ? Number(value) - (this.taken.get(key) ?? 0) : value;
      if (typeof value === 'number') this.taken.set(key, value);
      return { key, how: typeof news === 'number' && Number.isFinite(news) ? how : 'set', value: news };
    });
    this.changed.clear();
    return changes;
  }
}

export function mergeChanges(stats: Stats, changes: readonly StatChange[]): void {
  for (const { key, how, value } of changes) {
    if (how === 'set' || typeof stats.getValue(key, 0) !== 'number') stats.setValue(key, value);
    else stats[how === 'add' ? 'incValue' : (`${how}Value` as const)](key, value as number);
  }
}
