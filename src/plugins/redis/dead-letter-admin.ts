import type { Failure } from '../../api/failures.js';
import type { Settings } from '../../api/settings/settings.js';
import { describeUnrunnable } from '../../scheduler/serializer.js';
import type { RedisConnection } from './connection.js';
import { requestCodec, runAdminScript } from './crawl-keys.js';
import { fromLua, type LuaList } from './scripts.js';

/** How many dead letters one call reads or moves, so that no call blocks Redis or needs much memory. */
const PAGE_SIZE = 1000;
/**
 * `aside` has the requests that keep killing workers or whose callback is missing, and `failed` the work that has
 * failed.
 */
const LISTS = ['aside', 'failed'] as const;

/**
 * A record of the list `failed`, or one of the list `aside`. Those of `aside` have no `time` if they were stored in
 * version 1 of the key layout.
 */
type StoredDeadLetter = { failure: string } | { data: string; reason: string; time?: number };

/**
 * Lists and requeues the dead letters (failed work that is kept for a retry) of a spider's crawl in Redis, or else of
 * its last finished crawl. It does not become a worker of the crawl.
 */
export class DeadLetterAdmin {
  constructor(
    private readonly connection: RedisConnection,
    private readonly settings: Settings,
  ) {}

  async *list(): AsyncIterable<Failure> {
    // Throws if the stored dead letters cannot be read.
    await this.run({ action: 'checkDeadLetters' });
    for (const list of LISTS) {
      for (let from = 0; ; from += PAGE_SIZE) {
        const page = await this.run<LuaList<string>>({ action: 'deadLetters', list, from, limit: PAGE_SIZE });
        const records = fromLua(page).map((text) => JSON.parse(text) as StoredDeadLetter);
        yield* records.map((record) => this.failureOf(record));
        if (records.length < PAGE_SIZE) break;
      }
    }
  }

  /** Queues the dead letters again, and returns how many. Those that running workers add meanwhile are not queued. */
  async requeue(): Promise<number> {
    await this.run({ action: 'checkDeadLetters' });
    // Only the counts are needed, so the lists in the status are limited to one entry.
    const status = await this.run<{ setAsideCount: number; failedCount: number }>({ action: 'status', limit: 1 });
    const counts = { aside: status.setAsideCount, failed: status.failedCount };
    let total = 0;
    for (const list of LISTS) {
      let remaining = counts[list];
      while (remaining > 0) {
        const moved = await this.run<number>({ action: 'requeue', list, limit: Math.min(remaining, PAGE_SIZE) });
        if (moved === 0) break;
        remaining -= moved;
        total += moved;
      }
    }
    return total;
  }

  private failureOf(record: StoredDeadLetter): Failure {
    if ('failure' in record) return JSON.parse(record.failure) as Failure;
    const failure = describeUnrunnable(record.data, requestCodec(this.settings), record.reason);
    return record.time === undefined ? failure : { ...failure, time: new Date(record.time).toISOString() };
  }

  private run<T>(call: object): Promise<T> {
    return runAdminScript<T>(this.connection, call);
  }
}
