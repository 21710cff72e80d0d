import type { Redis, RedisOptions } from 'ioredis';
import type { RedisAddress } from './address.js';
import { connectCluster } from './cluster.js';
import { askNode, openNode, unlessRefused, type Client } from './open-client.js';
import { tlsOptionsFor, withSentinelTls } from './tls.js';

export { isReplyError, type Client } from './open-client.js';

/**
 * Connects to a server, a Cluster or the master of a group of Sentinels, and throws if the first attempt fails.
 * During a later outage, commands fail at once and the client keeps reconnecting.
 */
export async function connect({ options, clusterNodes, label }: RedisAddress): Promise<Client> {
  if (clusterNodes) return connectCluster(label, clusterNodes, options);
  const tlsOptions = await withTls(options);
  const { allowsInfo, isCluster } = await askNode(label, tlsOptions, describeServer);
  // A plain URL may name one node of a Cluster, from which the others are then discovered.
  if (isCluster && !options.sentinels) {
    return connectCluster(label, [{ host: options.host!, port: options.port! }], options);
  }
  // ioredis's ready check sends INFO. If that is refused, the check prints a message or fails the connection.
  return openNode(label, { enableReadyCheck: allowsInfo, ...tlsOptions });
}

async function withTls(options: RedisOptions): Promise<RedisOptions> {
  if (options.sentinels) return withSentinelTls(options);
  if (!options.tls || options.path) return options;
  return { ...options, tls: tlsOptionsFor(options.host!, options.tls) };
}

/** Finds out whether this user may run INFO, and whether the server is a node of a Cluster. */
async function describeServer(node: Redis): Promise<{ allowsInfo: boolean; isCluster: boolean }> {
  const info = await node.info('cluster').catch((error: Error) => {
    // Any other refusal, such as NOAUTH, would apply to every later command too.
    if (/NOPERM|unknown command/i.test(error.message)) return undefined;
    throw error;
  });
  if (info !== undefined) return { allowsInfo: true, isCluster: info.includes('cluster_enabled:1') };
  // Only a node of a Cluster answers CLUSTER INFO.
  const clusterInfo = await unlessRefused(node.cluster('INFO'));
  return { allowsInfo: false, isCluster: clusterInfo !== undefined };
}
