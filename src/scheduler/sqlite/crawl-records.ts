import type { CrawlerContext } from '../../api/context.js';
import type { StatsValues } from '../../api/stats.js';
import type { Database } from '../../base/storage/database.js';
import { fromStored, toStored } from '../../base/storage/stored-value.js';
import { cookieKey, type CookieChange } from '../../http/cookies/cookie-jars.js';
import { storeState } from './spider-state.js';

/** A state that takes longer than this to save is saved less often, so that saving takes a twentieth of the time. */
const QUICK_SAVE_MS = 2;
const OF_ONE_RUN = /^(?:start_time|finish_time|finish_reason|elapsed_time_seconds|memusage\/.*)$/;

/** What a job keeps beside its queue: values by name, and the crawler's cookies, stats and spider state. */
export class JobRecords {
  private readonly written = new Map<string, string>();
  private nextStateSave = 0;
  private lastSaveTook = 0;

  constructor(
    private readonly db: Database,
    private readonly crawler: CrawlerContext,
  ) {}

  read<T>(name: string): T | undefined {
    const row = this.db.get<{ value: string }>('SELECT value FROM job WHERE name = ?', name);
    return row && (fromStored(JSON.parse(row.value)) as T);
  }

  write(name: string, value: unknown): void {
    this.put(name, toStored(value, name));
  }

  restore(): void {
    const { cookies, spider, stats } = this.crawler;
    const changes = this.db.all<{ change: string }>('SELECT change FROM cookies ORDER BY rowid');
    cookies.apply(changes.map(({ change }) => JSON.parse(change) as CookieChange));
    Object.assign(spider, { state: this.read('spider.state') ?? spider.state });
    for (const [key, value] of Object.entries(this.read<StatsValues>('stats') ?? {})) {
      if (!OF_ONE_RUN.test(key)) {
        stats.setValue(key, typeof value === 'number' ? value + stats.getValue(key, 0) : value);
      }
    }
  }

  save(last: boolean): void {
    for (const change of this.crawler.cookies.takeChanges()) {
      const key = cookieKey(change);
      const expires = change.cookie.expires ?? Infinity;
      if (expires <= Date.now()) this.db.run('DELETE FROM cookies WHERE name = ?', key);
      else this.db.run('INSERT OR REPLACE INTO cookies VALUES (?, ?)', key, JSON.stringify(change));
    }
    this.write('stats', this.crawler.stats.getStats());
    if (last || performance.now() >= this.nextStateSave) this.saveState();
  }

  private put(name: string, stored: unknown): void {
    const text = JSON.stringify(stored);
    if (this.written.get(name) === text) return;
    this.db.run('INSERT OR REPLACE INTO job VALUES (?, ?)', name, text);
    this.written.set(name, text);
  }

  private saveState(): void {
    const began = performance.now();
    this.put('spider.state', storeState(this.crawler.spider.state));
    const took = performance.now() - began;
    // One slow save may be a pause of the machine's, so it takes two in a row.
    this.nextStateSave = Math.min(took, this.lastSaveTook) > QUICK_SAVE_MS ? began + 20 * took : 0;
    this.lastSaveTook = took;
  }
}
