import type { Settings } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';
import type { TextCodec } from '../../scheduler/serializer.js';
import type { RedisConnection } from './connection.js';

/** Starts the stored text of a request if the user's `SCHEDULER_SERIALIZER` returned bytes. */
const BINARY_PREFIX = 'base64:';
/** Starts the stored text of a request if that serializer returned a string. */
const TEXT_PREFIX = '"';

/**
 * Returns the keys of the duplicate filter: its exact set of fingerprints, and its Bloom filter. A crawl uses only one
 * of the two.
 */
export function filterKeys(connection: RedisConnection): [string, string] {
  const seen = connection.key('SCHEDULER_DUPEFILTER_KEY');
  return [seen, connection.siblingKey(seen, 'bloom')];
}

/**
 * Returns the first `KEYS` of the Lua scripts `sync` and `admin`: the hash with the crawl's state, and the two keys of
 * `filterKeys`.
 */
export function crawlKeys(connection: RedisConnection): string[] {
  return [connection.key('SCHEDULER_QUEUE_KEY'), ...filterKeys(connection)];
}

/** Runs one action of `lua/admin.lua` on the spider's crawl, and returns its result. */
export async function runAdminScript<T>(connection: RedisConnection, call: object): Promise<T> {
  const reply = await connection.run('admin', crawlKeys(connection), [JSON.stringify(call)]);
  return JSON.parse(String(reply)) as T;
}

/** Returns the codec for requests in Redis: JSON, or the user's `SCHEDULER_SERIALIZER`. */
export function requestCodec(settings: Settings): TextCodec {
  const serializer = settings.get('SCHEDULER_SERIALIZER');
  if (serializer === null || serializer === 'json') return JSON;
  if (typeof serializer === 'string') {
    const problem = /pickle/i.test(serializer) ? "pickle, which is Python's" : `"${serializer}"`;
    throw new UsageError(`SCHEDULER_SERIALIZER names ${problem}. Leave it unset for JSON, or give { dumps, loads }.`);
  }
  return {
    stringify(stored) {
      const data = serializer.dumps(stored);
      return typeof data === 'string' ? TEXT_PREFIX + data : BINARY_PREFIX + Buffer.from(data).toString('base64');
    },
    parse(text) {
      const data = text.startsWith(BINARY_PREFIX)
        ? Buffer.from(text.slice(BINARY_PREFIX.length), 'base64')
        : text.slice(TEXT_PREFIX.length);
      return serializer.loads(data as never);
    },
  };
}
