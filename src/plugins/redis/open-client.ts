import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { errorCode, toError, TscrapyError } from '../../base/errors/errors.js';
import { asClause } from '../../base/text/wording.js';

export type Client = Redis | Cluster;

/** The wait between attempts to reconnect. It is short, since a worker must be back well within its lease timeout. */
export const RECONNECT_MS = 200;
/** A server that does not answer for this long is taken to be gone. */
const SOCKET_TIMEOUT_MS = 10_000;

/**
 * The defaults of every connection to a node. ioredis does not repeat commands, since `RedisConnection` does that
 * itself.
 */
export const NODE_DEFAULTS = {
  socketTimeout: SOCKET_TIMEOUT_MS,
  maxRetriesPerRequest: 0,
  disconnectTimeout: 100,
} satisfies RedisOptions;

/** Whether Redis itself has refused a command, as opposed to a failure of the connection. */
export const isReplyError = (error: Error): boolean => error.name === 'ReplyError';

/** Returns a command's reply, or `undefined` if the server refuses it, as it does one that is forbidden or renamed. */
export async function unlessRefused<T>(reply: Promise<T>): Promise<T | undefined> {
  try {
    return await reply;
  } catch (error) {
    if (isReplyError(toError(error))) return undefined;
    throw error;
  }
}

/** Says why a connection could not be made. It has no `cause`, since a failed AUTH carries the password. */
export class ConnectError extends TscrapyError {
  constructor(
    label: string,
    readonly problem: string,
  ) {
    super(`Cannot connect to Redis at ${label}: ${problem}.`);
  }
}

/**
 * Creates a client and connects it, or throws a `ConnectError` after the first failure.
 * `create` gets the retry strategy, which reconnects only after the first connection has worked.
 */
export async function openClient<C extends Client>(
  label: string,
  create: (retryStrategy: () => number | null) => C,
): Promise<C> {
  let hasConnected = false;
  const client = create(() => (hasConnected ? RECONNECT_MS : null));
  const errors: Error[] = [];
  function recordError(error: Error & { lastNodeError?: Error }): void {
    if (!hasConnected) errors.push(error.lastNodeError ?? error);
  }
  client.on('error', recordError);
  try {
    // `Cluster.connect()` never settles after a failed ready check, but the client does end.
    await new Promise<void>((resolve, reject) => {
      client.once('end', () => setImmediate(reject, new Error('the connection was closed')));
      client.connect().then(resolve, reject);
    });
    // ioredis goes on in database 0 when it cannot select another.
    if (errors.some(isReplyError)) throw errors.find(isReplyError)!;
  } catch (error) {
    client.disconnect();
    throw new ConnectError(label, describeFailure(errors.find(isReplyError) ?? errors[0] ?? toError(error)));
  }
  hasConnected = true;
  return client;
}

/** Connects to one server, or to the master of the Sentinels in `options`. */
export async function openNode(label: string, options: RedisOptions): Promise<Redis> {
  const { Redis } = await import('ioredis');
  return openClient(
    label,
    (retryStrategy) =>
      new Redis({
        ...NODE_DEFAULTS,
        ...options,
        lazyConnect: true,
        enableOfflineQueue: false,
        retryStrategy,
        sentinelRetryStrategy: retryStrategy,
        sentinelReconnectStrategy: () => 1000,
        failoverDetector: true,
        // After a failover the old master stays connected, as a replica that refuses writes.
        reconnectOnError: ({ message }) => message.includes('READONLY'),
      }),
  );
}

/** Runs `ask` on a connection of its own, without the INFO of ioredis's ready check, and closes that connection. */
export async function askNode<T>(label: string, options: RedisOptions, ask: (node: Redis) => Promise<T>): Promise<T> {
  const node = await openNode(label, { ...options, enableReadyCheck: false });
  try {
    return await ask(node);
  } catch (error) {
    throw new ConnectError(label, describeFailure(toError(error)));
  } finally {
    node.disconnect();
  }
}

/** Describes a failure to connect as a clause. For a TLS error it adds the fix. */
function describeFailure(failure: Error): string {
  const error = failure instanceof AggregateError ? toError(failure.errors[0]) : failure;
  const code = errorCode(error) ?? '';
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const { host, cert } = error as Error & { host: string; cert: { subjectaltname?: string } };
    const names = cert.subjectaltname ?? 'another name';
    return `its certificate is for ${names}, not for ${host}. Use that name in the URL, or as tls.servername in REDIS_PARAMS`;
  }
  if (/SELF_SIGNED|UNABLE_TO_(?:GET_ISSUER|VERIFY)/.test(code)) {
    return `its certificate is not trusted (${asClause(error)}). Give the CA as tls.ca in REDIS_PARAMS`;
  }
  if (code.startsWith('ERR_SSL') || code === 'EPROTO') {
    return 'the TLS handshake failed. Check that the port speaks TLS, and whether it wants tls.cert and tls.key in REDIS_PARAMS';
  }
  return asClause(error);
}
