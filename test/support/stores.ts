import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { folder, jsonLines, read } from './crawling.js';
import { hasRedis, redisServer } from './redis.js';

/** The stores that outlive a run, and all stores of one process. */
export const DURABLE_STORES = hasRedis ? ['JOBDIR', 'Redis'] : ['JOBDIR'];
export const STORES = ['memory', ...DURABLE_STORES];

/** A new store of this kind with a feed. Each run that gets `settings` uses the same store and adds to the same feed. */
export async function newStore(kind) {
  const root = folder();
  const path = join(root, 'items.jsonl');
  const redis = kind === 'Redis' ? await redisServer() : undefined;
  const settings = {
    FEEDS: { [path]: {} },
    ...(kind === 'JOBDIR' && { JOBDIR: join(root, 'job') }),
    ...(redis && { SCHEDULER: 'RedisScheduler', REDIS_URL: redis.url }),
  };
  const feed = () => (existsSync(path) ? jsonLines(read(path)) : []);
  return { root, redis, settings, retry: { ...settings, RETRY_FAILED: true }, feed };
}
