import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { toError, TscrapyError } from '../core/errors.js';
import { asClause } from '../core/wording.js';
import type { RedisAddress } from './address.js';

export type Client = Redis | Cluster;

/** Short, since a worker must be back well within its lease timeout. */
const RECONNECT_MS = 200;
/** A server that says nothing for this long is taken to be gone. */
const SILENCE_MS = 10_000;

export const isReplyError = (error: Error): boolean => error.name === 'ReplyError';

/** Connects, or fails at once. Later, a command fails while Redis is away, and the client keeps reconnecting. */
export async function connect({ options, clusterNodes, label }: RedisAddress): Promise<Client> {
  const { Redis, Cluster } = await import('ioredis');
  let reached = false;
  const again = (): number | null => (reached ? RECONNECT_MS : null);
  const shared = { lazyConnect: true, enableOfflineQueue: false, keyPrefix: options.keyPrefix };
  const own: RedisOptions = { socketTimeout: SILENCE_MS, maxRetriesPerRequest: 0, disconnectTimeout: 100, ...options };
  const client: Client = clusterNodes
    ? new Cluster([...clusterNodes], { ...shared, clusterRetryStrategy: again, redisOptions: own })
    : new Redis({
        ...own,
        ...shared,
        retryStrategy: again,
        sentinelRetryStrategy: again,
        sentinelReconnectStrategy: () => 1000,
        failoverDetector: true,
        // A master that has become a replica stays connected.
        reconnectOnError: ({ message }) => message.includes('READONLY'),
      });

  const errors: Error[] = [];
  const hear = (error: Error & { lastNodeError?: Error }): unknown => errors.push(error.lastNodeError ?? error);
  client.on('error', hear);
  try {
    await client.connect();
    // ioredis goes on in database 0 when it cannot select another.
    if (errors.some(isReplyError)) throw errors.find(isReplyError)!;
  } catch (error) {
    client.disconnect();
    const cause = errors.find(isReplyError) ?? errors[0] ?? toError(error);
    const problem = asClause(cause instanceof AggregateError ? cause.errors[0] : cause);
    // With no cause, since a failed AUTH carries the password in its command.
    throw new TscrapyError(`Cannot connect to Redis at ${label}: ${problem}.`);
  }
  reached = true;
  if (clusterNodes || options.sentinels || !(await isClusterNode(client))) return client.off('error', hear);
  client.disconnect();
  return connect({ options, label, clusterNodes: [{ host: options.host!, port: options.port! }] });
}

async function isClusterNode(client: Client): Promise<boolean> {
  try {
    return (await client.info('cluster')).includes('cluster_enabled:1');
  } catch (error) {
    // A user may be denied INFO. If the connection has broken instead, the next command finds that out.
    if (toError(error).message.includes('NOPERM')) return false;
    client.disconnect();
    throw new TscrapyError(`Redis closed the connection: ${toError(error).message}.`);
  }
}
