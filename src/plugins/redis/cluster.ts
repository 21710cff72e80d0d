import type { Cluster, Redis, RedisOptions } from 'ioredis';
import type { RedisNode } from './address.js';
import { askNode, ConnectError, NODE_DEFAULTS, openClient, unlessRefused } from './open-client.js';
import { aliasesOf, parseNodeKey, tlsOptionsFor } from './tls.js';

const SLOT_COUNT = 16384;
/** ioredis allows one second, which a TLS handshake with a distant node can use up. */
const SLOTS_REFRESH_TIMEOUT_MS = 5000;

/** What one node reports about its Cluster. `info` is the text of CLUSTER INFO. */
interface Topology {
  readonly info: string;
  readonly masters: readonly RedisNode[];
}

type SlotRange = [first: number, last: number, master: [host: string | null, port: number]];

/**
 * Connects to a Cluster. ioredis does not report why a Cluster is unusable, so `seeds`, the nodes in the URL, are
 * checked first.
 */
export async function connectCluster(
  label: string,
  seeds: readonly RedisNode[],
  options: RedisOptions,
): Promise<Cluster> {
  // Nodes announce themselves under other names than the URL's, so a certificate for a host in the URL is accepted for
  // any node.
  const aliases = options.tls ? await aliasesOf(seeds) : [];
  const withTls = (node: RedisNode): RedisNode & Pick<RedisOptions, 'tls'> =>
    options.tls ? { ...node, tls: tlsOptionsFor(node.host, options.tls, aliases) } : node;
  const optionsFor = (node: RedisNode): RedisOptions => ({ ...options, ...withTls(node), db: 0 });

  const topology = await readTopology(label, seeds.map(optionsFor));
  const problem = await findProblem(topology, optionsFor);
  if (problem !== undefined) throw new ConnectError(label, problem);

  const { Cluster } = await import('ioredis');
  return openClient(
    label,
    (clusterRetryStrategy) =>
      new Cluster(seeds.map(withTls), {
        lazyConnect: true,
        enableOfflineQueue: false,
        keyPrefix: options.keyPrefix,
        clusterRetryStrategy,
        slotsRefreshTimeout: SLOTS_REFRESH_TIMEOUT_MS,
        // Host names are not resolved, since certificates are checked against them. `natMap` gives each discovered node
        // its TLS options.
        dnsLookup: (host, callback) => callback(null, host),
        natMap: (key) => withTls(parseNodeKey(key)),
        // A node's ready check needs INFO. A node that is loading refuses commands, which are then sent again.
        redisOptions: { ...NODE_DEFAULTS, enableReadyCheck: false, ...options },
      }),
  );
}

/** Returns the topology according to the first of `seeds` that answers. */
async function readTopology(label: string, seeds: readonly RedisOptions[]): Promise<Topology> {
  let firstFailure: unknown;
  for (const seed of seeds) {
    try {
      return await askNode(label, seed, askTopology);
    } catch (error) {
      firstFailure ??= error;
    }
  }
  throw firstFailure;
}

/** An error's message is a clause about the server, which `askNode` puts after "Cannot connect to Redis at …". */
async function askTopology(node: Redis): Promise<Topology> {
  const ranges = (await node.cluster('SLOTS').catch((error: Error) => {
    if (error.message.includes('cluster support disabled')) {
      throw new Error('it is not a Cluster. Leave "+cluster" out of the URL');
    }
    throw error;
  })) as unknown as SlotRange[];
  const masters = new Map<string, RedisNode>();
  for (const [, , [host, port]] of ranges) masters.set(`${host}:${port}`, { host: host ?? '', port });
  return { info: await node.cluster('INFO'), masters: [...masters.values()] };
}

/** Returns why the Cluster cannot be used, if it cannot. */
async function findProblem(
  { info, masters }: Topology,
  optionsFor: (node: RedisNode) => RedisOptions,
): Promise<string | undefined> {
  // If the text has no count, the slots are taken to be assigned.
  const assigned = Number(/cluster_slots_assigned:(\d+)/.exec(info)?.[1] ?? SLOT_COUNT);
  if (masters.length === 0 || assigned < SLOT_COUNT) {
    return (
      `the Cluster has ${assigned} of its ${SLOT_COUNT} slots assigned. ` +
      'Assign them with `redis-cli --cluster create` or `redis-cli --cluster fix`'
    );
  }
  if (masters.some(({ host }) => host === '' || host === '?')) {
    return 'a node of the Cluster announces no address. Set cluster-announce-ip or cluster-announce-hostname on it';
  }

  const failures = await Promise.all(masters.map((master) => findPingProblem(master, optionsFor(master))));
  const failure = failures.find((text) => text !== undefined);
  if (failure !== undefined) return failure;
  if (info.includes('cluster_state:fail')) {
    return 'the Cluster is down (cluster_state:fail). `redis-cli --cluster check` tells why';
  }
  return undefined;
}

/** Returns why a node cannot be reached, or `undefined` if it answers. */
async function findPingProblem({ host, port }: RedisNode, options: RedisOptions): Promise<string | undefined> {
  const name = `${host}:${port}`;
  try {
    await askNode(name, options, (node) => unlessRefused(node.ping()));
    return undefined;
  } catch (error) {
    if (!(error instanceof ConnectError)) throw error;
    return (
      `the Cluster's node ${name} cannot be reached (${error.problem}). ` +
      'Start that node, or have it announce an address that this machine can reach'
    );
  }
}
