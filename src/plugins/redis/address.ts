import type { RedisOptions } from 'ioredis';
import type { Settings } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';

export interface RedisNode {
  readonly host: string;
  readonly port: number;
}

/** Where Redis is. */
export interface RedisAddress {
  readonly options: RedisOptions;
  /** Given when the URL says that it is a Cluster. */
  readonly clusterNodes?: readonly RedisNode[];
  /** For messages. It has no password. */
  readonly label: string;
}

// eslint-disable-next-line regexp/no-super-linear-backtracking -- it reads a setting, and never a page
const URL_FORM = /^redis(s?)(?:\+(sentinel|cluster))?:\/\/(?:(.*)@)?([^/?]*)\/?([^?]*)(?:\?db=(\d+))?$/is;
const FORMS =
  'redis://[user:password@]host[:port][/db], rediss://… for TLS, redis+cluster://host:port,host:port ' +
  'or redis+sentinel://host:port,host:port/master[/db]';

/** `REDIS_URL` wins over `REDIS_HOST`, `REDIS_PORT` and `REDIS_DB`, and those over `REDIS_PARAMS`. */
export function redisAddress(settings: Settings): RedisAddress {
  const url = settings.get('REDIS_URL');
  const given = { host: settings.get('REDIS_HOST'), port: settings.get('REDIS_PORT'), db: settings.get('REDIS_DB') };
  const { clusterNodes, ...fromUrl } = url === null ? {} : parseUrl(url);
  const params = readParams(settings.get('REDIS_PARAMS'));
  const options: RedisOptions = {
    host: 'localhost',
    port: 6379,
    ...params,
    ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== null)),
    ...fromUrl,
    ...(params.tls && { tls: params.tls }),
  };
  return { options, clusterNodes, label: labelOf(options, clusterNodes) };
}

export function labelOf(
  { host, port, path, sentinels, name }: RedisOptions,
  nodes?: readonly Partial<RedisNode>[],
): string {
  const places = (nodes ?? sentinels ?? [{ host, port }]).map((node) => `${node.host}:${node.port}`).join(', ');
  return path ?? (sentinels ? `${places} (the Sentinels of "${name}")` : places);
}

/** A redis-py option that went unread could mean a connection with no TLS. */
function readParams({ ssl, ...params }: Readonly<Record<string, unknown>>): RedisOptions {
  const foreign = Object.keys(params).find((name) => name.includes('_'));
  if (foreign) throw new UsageError(`REDIS_PARAMS takes the options of ioredis, and ${foreign} is one of redis-py's.`);
  return { ...(ssl ? { tls: {} } : {}), ...params };
}

function parseUrl(url: string): RedisOptions & { clusterNodes?: RedisNode[] } {
  // The URL stays out of the message, since a malformed one may have its password anywhere.
  const refuse = (problem: string): never => {
    throw new UsageError(`The Redis URL ${problem}. Write it as ${FORMS}.`);
  };
  const [, secure, mode, credentials, places = '', path = '', dbInQuery] =
    URL_FORM.exec(url.trim()) ?? refuse('has an unknown form');
  const kind = mode?.toLowerCase();
  const nodes = places.split(',').map((place): RedisNode => {
    const [, host, port] = /^(\[[\da-f:.]+\]|[\w.-]*)(?::(\d{1,5}))?$/i.exec(place) ?? refuse('has a bad host or port');
    return {
      host: host!.replace(/[[\]]/g, '') || 'localhost',
      port: Number(port ?? (kind === 'sentinel' ? 26379 : 6379)),
    };
  });
  const segments = path.split('/').filter(Boolean);
  const name = kind === 'sentinel' ? (segments.shift() ?? refuse('names no master')) : undefined;
  const db = segments.join('/') || dbInQuery;
  if (db !== undefined && !/^\d+$/.test(db)) refuse('has a database that is not a number');
  if (!kind && nodes.length > 1) refuse('has several hosts');
  const [username, password] = (/^(?:([^:]*):)?(.*)$/s.exec(credentials ?? '') ?? []).slice(1).map(unescape);
  return {
    ...(kind === 'sentinel' ? { sentinels: nodes, name, enableTLSForSentinelMode: secure !== '' } : nodes[0]),
    ...(kind === 'cluster' && { clusterNodes: nodes }),
    ...(secure && { tls: {} }),
    ...(db !== undefined && { db: Number(db) }),
    ...(username && { username }),
    ...(password && { password }),
  };
}

/** A `%` that starts no escape is taken as it is. */
function unescape(text = ''): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString());
}
