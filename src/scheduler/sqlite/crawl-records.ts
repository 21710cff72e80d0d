import type { CrawlerContext } from '../../api/context.js';
import type { StatsValues } from '../../api/stats.js';
import type { Database } from '../../base/storage/database.js';
import { fromStored, toStored } from '../../base/storage/stored-value.js';
import { cookieKey, type CookieChange } from '../../http/cookies/cookie-jars.js';
import { storeState } from './spider-state.js';

/** If saving `spider.state` takes longer than this, the state is not saved with every commit. */
const SLOW_SAVE_MS = 2;
/** After a slow save, the next one waits this many times as long, so that saving takes a twentieth of the time. */
const SLOW_SAVE_INTERVAL_FACTOR = 20;
/** The stats that describe a single run, and are not carried over to the next. */
const SINGLE_RUN_STATS = /^(?:start_time|finish_time|finish_reason|elapsed_time_seconds|memusage\/.*)$/;

/** How far a crawl has come. It is stored as it is, as the record `progress`. */
export interface CrawlProgress {
  /** All start requests have been queued. */
  seeded: boolean;
  /** A request has succeeded in some run. */
  succeeded: boolean;
  finished: boolean;
}

/**
 * What a job directory keeps beside the queue: named values in the table `job`, which include the stats and
 * `spider.state`, and the cookies. Writes are part of the transaction that the caller has open.
 */
export class CrawlRecords {
  /** The JSON that was last written under each name, so that an unchanged value is not written again. */
  private readonly lastWritten = new Map<string, string>();
  private nextStateSaveAt = 0;
  private lastStateSaveMs = 0;

  constructor(
    private readonly db: Database,
    private readonly crawler: CrawlerContext,
  ) {}

  read<T>(name: string): T | undefined {
    const row = this.db.get<{ value: string }>('SELECT value FROM job WHERE name = ?', name);
    return row && (fromStored(JSON.parse(row.value)) as T);
  }

  write(name: string, value: unknown): void {
    this.writeJson(name, toStored(value, name));
  }

  /** Loads the cookies, spider state and stats of earlier runs into the crawler. */
  restoreCrawler(): void {
    const { cookies, spider, stats } = this.crawler;
    const changes = this.db.all<{ change: string }>('SELECT change FROM cookies ORDER BY rowid');
    cookies.apply(changes.map(({ change }) => JSON.parse(change) as CookieChange));
    Object.assign(spider, { state: this.read('spider.state') ?? spider.state });
    for (const [key, value] of Object.entries(this.read<StatsValues>('stats') ?? {})) {
      if (SINGLE_RUN_STATS.test(key)) continue;
      // This run may have counted something before the scheduler was opened.
      stats.setValue(key, typeof value === 'number' ? value + stats.getValue(key, 0) : value);
    }
  }

  /**
   * Saves the crawler's cookies, stats and spider state. A state that is slow to save may be skipped, unless `isFinal`
   * says that this is the run's last save.
   */
  saveCrawler(isFinal: boolean): void {
    for (const change of this.crawler.cookies.takeChanges()) {
      const key = cookieKey(change);
      const expires = change.cookie.expires ?? Infinity;
      if (expires <= Date.now()) this.db.run('DELETE FROM cookies WHERE name = ?', key);
      else this.db.run('INSERT OR REPLACE INTO cookies VALUES (?, ?)', key, JSON.stringify(change));
    }
    this.write('stats', this.crawler.stats.getStats());
    if (isFinal || performance.now() >= this.nextStateSaveAt) this.saveSpiderState();
  }

  private writeJson(name: string, stored: unknown): void {
    const text = JSON.stringify(stored);
    if (this.lastWritten.get(name) === text) return;
    this.db.run('INSERT OR REPLACE INTO job VALUES (?, ?)', name, text);
    this.lastWritten.set(name, text);
  }

  private saveSpiderState(): void {
    const startedAt = performance.now();
    this.writeJson('spider.state', storeState(this.crawler.spider.state));
    const durationMs = performance.now() - startedAt;
    // One slow save may be due to a pause of the machine, so only two in a row count.
    const isSlow = Math.min(durationMs, this.lastStateSaveMs) > SLOW_SAVE_MS;
    this.nextStateSaveAt = isSlow ? startedAt + SLOW_SAVE_INTERVAL_FACTOR * durationMs : 0;
    this.lastStateSaveMs = durationMs;
  }
}
