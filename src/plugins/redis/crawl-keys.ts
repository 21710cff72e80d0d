import type { Settings } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';
import type { TextCodec } from '../../scheduler/serializer.js';
import type { Connection } from './connection.js';

const BINARY = 'base64:';

/** The seen set and the Bloom filter. A crawl uses one of them. */
export function filterKeys(connection: Connection): [string, string] {
  const seen = connection.key('SCHEDULER_DUPEFILTER_KEY');
  return [seen, connection.beside(seen, 'bloom')];
}

/** The keys that `lua/state.lua` expects. */
export function crawlKeys(connection: Connection): string[] {
  return [connection.key('SCHEDULER_QUEUE_KEY'), ...filterKeys(connection)];
}

/** Runs one action of `lua/admin.lua` on those keys. */
export async function runAdminScript<T>(connection: Connection, call: object): Promise<T> {
  const reply = await connection.run('admin', crawlKeys(connection), [JSON.stringify(call)]);
  return JSON.parse(String(reply)) as T;
}

/** How the requests under those keys are written. */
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
      return typeof data === 'string' ? `"${data}` : BINARY + Buffer.from(data).toString('base64');
    },
    parse: (text) =>
      serializer.loads(
        (text.startsWith(BINARY) ? Buffer.from(text.slice(BINARY.length), 'base64') : text.slice(1)) as never,
      ),
  };
}
