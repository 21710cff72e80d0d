import type { CrawlerContext } from '../../api/context.js';
import { RedisConnection } from '../redis/connection.js';
import type { HistoryStorage } from './history-store.js';

const HISTORY_KEY = 'tscrapy:history';

/**
 * Opens the history of runs in Redis. `tscrapy:history` is the set of the spiders' names, and `tscrapy:history:NAME` is
 * a sorted set of one spider's records by time. Adding a record twice stores it once, so a command can be retried.
 */
export async function openRedisHistory(crawler: CrawlerContext): Promise<HistoryStorage> {
  const connection = RedisConnection.of(crawler);
  await connection.open();
  const readLines = (name: string): Promise<string[]> =>
    connection.command((client) => client.zrange(`${HISTORY_KEY}:${name}`, '0', '-1'));
  return {
    async add(line, { spider, timestamp }) {
      await connection.command((client) => client.sadd(HISTORY_KEY, spider));
      await connection.command((client) => client.zadd(`${HISTORY_KEY}:${spider}`, Date.parse(timestamp), line));
    },
    async read(spider) {
      const names =
        spider === undefined ? await connection.command((client) => client.smembers(HISTORY_KEY)) : [spider];
      const linesBySpider = await Promise.all(names.map(readLines));
      return linesBySpider.flat();
    },
  };
}
