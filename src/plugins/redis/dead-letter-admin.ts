import type { Failure } from '../../api/failures.js';
import type { Settings } from '../../api/settings/settings.js';
import { describeSetAside } from '../../scheduler/serializer.js';
import type { Connection } from './connection.js';
import { requestCodec, runAdminScript } from './crawl-keys.js';
import { fromLua, type LuaList } from './scripts.js';

/** One call reads or moves so many dead letters, so that it holds neither Redis up nor much memory. */
const PAGE = 1000;
const LISTS = ['aside', 'failed'] as const;

/** A record of the list `failed`, or of the list `aside`, where those of format 1 have no `time`. */
type StoredDeadLetter = { failure: string } | { data: string; reason: string; time?: number };

/** The dead letters of a spider's crawl in Redis, or else of its last finished crawl. */
export class RedisDeadLetters {
  constructor(
    private readonly connection: Connection,
    private readonly settings: Settings,
  ) {}

  async *list(): AsyncIterable<Failure> {
    await this.run({ action: 'checkDeadLetters' });
    for (const list of LISTS) {
      for (let from = 0; ; from += PAGE) {
        const page = await this.run<LuaList<string>>({ action: 'deadLetters', list, from, most: PAGE });
        const records = fromLua(page).map((text) => JSON.parse(text) as StoredDeadLetter);
        yield* records.map((record) => this.failureOf(record));
        if (records.length < PAGE) break;
      }
    }
  }

  /** Queues the dead letters again and returns how many. Any that running workers add meanwhile are left. */
  async requeue(): Promise<number> {
    await this.run({ action: 'checkDeadLetters' });
    const status = await this.run<{ setAsideCount: number; failedCount: number }>({ action: 'status', most: 1 });
    const counts = { aside: status.setAsideCount, failed: status.failedCount };
    let total = 0;
    for (const list of LISTS) {
      let left = counts[list];
      while (left > 0) {
        const moved = await this.run<number>({ action: 'requeue', list, most: Math.min(left, PAGE) });
        if (moved === 0) break;
        left -= moved;
        total += moved;
      }
    }
    return total;
  }

  private failureOf(record: StoredDeadLetter): Failure {
    if ('failure' in record) return JSON.parse(record.failure) as Failure;
    const failure = describeSetAside(record.data, requestCodec(this.settings), record.reason);
    return record.time === undefined ? failure : { ...failure, time: new Date(record.time).toISOString() };
  }

  private run<T>(call: object): Promise<T> {
    return runAdminScript<T>(this.connection, call);
  }
}
