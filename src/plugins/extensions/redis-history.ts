import type { CrawlerContext } from '../../api/context.js';
import { Connection } from '../redis/connection.js';
import type { HistoryLines } from './history-store.js';

const SPIDERS = 'tscrapy:history';

/** A set of the spiders' names, and for each a sorted set of its records. Adding one twice adds it once. */
export async function redisLines(crawler: CrawlerContext): Promise<HistoryLines> {
  const connection = Connection.of(crawler);
  await connection.open();
  const linesOf = (name: string): Promise<string[]> =>
    connection.command((client) => client.zrange(`${SPIDERS}:${name}`, '0', '-1'));
  return {
    async add(line, { spider, timestamp }) {
      await connection.command((client) => client.sadd(SPIDERS, spider));
      await connection.command((client) => client.zadd(`${SPIDERS}:${spider}`, Date.parse(timestamp), line));
    },
    async read(spider) {
      const names = spider === undefined ? await connection.command((client) => client.smembers(SPIDERS)) : [spider];
      return (await Promise.all(names.map(linesOf))).flat();
    },
  };
}
