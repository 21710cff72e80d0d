import type { RedisOptions } from 'ioredis';
import type { Settings } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';

/** The host and port of one Redis server or Sentinel. */
export interface RedisNode {
  readonly host: string;
  readonly port: number;
}

/** How to reach the Redis that the settings name. */
export interface RedisAddress {
  readonly options: RedisOptions;
  /** The nodes to ask first. Present only if the URL says that Redis is a Cluster. */
  readonly clusterNodes?: readonly RedisNode[];
  /** Names the server in messages. It contains no password. */
  readonly label: string;
}

const DEFAULT_PORT = 6379;
const DEFAULT_SENTINEL_PORT = 26379;

/**
 * Matches a Redis URL. The groups are the `s` of `rediss`, the mode after `+`, the credentials, the nodes, the path,
 * and the `db` of the query.
 */
// eslint-disable-next-line regexp/no-super-linear-backtracking -- it reads a setting, and never a page
const URL_PATTERN = /^redis(s?)(?:\+(sentinel|cluster))?:\/\/(?:(.*)@)?([^/?]*)\/?([^?]*)(?:\?db=(\d+))?$/is;
const URL_FORMS_ADVICE =
  'redis://[user:password@]host[:port][/db], rediss://… for TLS, redis+cluster://host:port,host:port ' +
  'or redis+sentinel://host:port,host:port/master[/db]';

/** A host name, or an IPv6 address in brackets, with an optional port. */
const NODE_PATTERN = /^(\[[\da-f:.]+\]|[\w.-]*)(?::(\d{1,5}))?$/i;

/**
 * Reads the address from the settings. `REDIS_URL` overrides `REDIS_HOST`, `REDIS_PORT` and `REDIS_DB`, which in turn
 * override `REDIS_PARAMS`.
 */
export function redisAddress(settings: Settings): RedisAddress {
  const url = settings.get('REDIS_URL');
  const parts = { host: settings.get('REDIS_HOST'), port: settings.get('REDIS_PORT'), db: settings.get('REDIS_DB') };
  const { clusterNodes, ...fromUrl } = url === null ? {} : parseUrl(url);
  const params = readParams(settings.get('REDIS_PARAMS'));
  const options: RedisOptions = {
    host: 'localhost',
    port: DEFAULT_PORT,
    ...params,
    ...Object.fromEntries(Object.entries(parts).filter(([, value]) => value !== null)),
    ...fromUrl,
    // A `rediss` URL only turns TLS on, so it must not replace the user's TLS options.
    ...(params.tls && { tls: params.tls }),
  };
  return { options, clusterNodes, label: describeAddress(options, clusterNodes) };
}

/** Names a server, a Cluster or a group of Sentinels for a message, without any password. */
export function describeAddress(options: RedisOptions, clusterNodes?: readonly Partial<RedisNode>[]): string {
  const { host, port, path: socketPath, sentinels, name: masterName } = options;
  const nodes = clusterNodes ?? sentinels ?? [{ host, port }];
  const nodeList = nodes.map((node) => `${node.host}:${node.port}`).join(', ');
  return socketPath ?? (sentinels ? `${nodeList} (the Sentinels of "${masterName}")` : nodeList);
}

/** Refuses the snake_case options of redis-py, since one that was ignored could mean a connection without TLS. */
function readParams({ ssl, ...params }: Readonly<Record<string, unknown>>): RedisOptions {
  const pythonOption = Object.keys(params).find((name) => name.includes('_'));
  if (pythonOption) {
    throw new UsageError(`REDIS_PARAMS takes the options of ioredis, and ${pythonOption} is one of redis-py's.`);
  }
  return ssl ? { tls: {}, ...params } : params;
}

function parseUrl(url: string): RedisOptions & { clusterNodes?: RedisNode[] } {
  const match = URL_PATTERN.exec(url.trim());
  if (!match) throw badUrlError('has an unknown form');
  const [, tlsSuffix, writtenMode, credentials = '', nodeList = '', path = '', dbInQuery] = match;
  const usesTls = tlsSuffix !== '';
  const mode = writtenMode?.toLowerCase();
  const isSentinel = mode === 'sentinel';
  const nodes = nodeList.split(',').map((node) => parseNode(node, isSentinel ? DEFAULT_SENTINEL_PORT : DEFAULT_PORT));

  const segments = path.split('/').filter(Boolean);
  const masterName = isSentinel ? segments.shift() : undefined;
  if (isSentinel && masterName === undefined) throw badUrlError('names no master');
  const db = segments.join('/') || dbInQuery;
  if (db !== undefined && !/^\d+$/.test(db)) throw badUrlError('has a database that is not a number');
  if (!mode && nodes.length > 1) throw badUrlError('has several hosts');

  const { username, password } = parseCredentials(credentials);
  return {
    ...(isSentinel ? { sentinels: nodes, name: masterName, enableTLSForSentinelMode: usesTls } : nodes[0]),
    ...(mode === 'cluster' && { clusterNodes: nodes }),
    ...(usesTls && { tls: {} }),
    ...(db !== undefined && { db: Number(db) }),
    ...(username && { username }),
    ...(password && { password }),
  };
}

function parseNode(text: string, defaultPort: number): RedisNode {
  const match = NODE_PATTERN.exec(text);
  if (!match) throw badUrlError('has a bad host or port');
  const [, host = '', port] = match;
  const hostWithoutBrackets = host.replace(/[[\]]/g, '');
  return { host: hostWithoutBrackets || 'localhost', port: Number(port ?? defaultPort) };
}

/** Splits `user:password`. Text without a colon is a password. */
function parseCredentials(text: string): { username: string; password: string } {
  const colon = text.indexOf(':');
  const username = colon < 0 ? '' : text.slice(0, colon);
  return { username: percentDecode(username), password: percentDecode(text.slice(colon + 1)) };
}

/** Unlike `decodeURIComponent`, this keeps a `%` that starts no escape. */
function percentDecode(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString());
}

/** The message leaves the URL out, since a malformed one may have its password anywhere. */
function badUrlError(problem: string): UsageError {
  return new UsageError(`The Redis URL ${problem}. Write it as ${URL_FORMS_ADVICE}.`);
}
