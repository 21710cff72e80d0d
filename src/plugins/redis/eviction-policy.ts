import type { Cluster, Redis } from 'ioredis';
import { unlessRefused, type Client } from './open-client.js';

/**
 * Returns a warning if Redis may evict keys. If this user may run neither INFO nor CONFIG, the policy is unknown and
 * there is no warning.
 */
export async function evictionWarning(client: Client, label: string): Promise<string | undefined> {
  const nodes = client.isCluster ? (client as Cluster).nodes('master') : [client as Redis];
  // A node that has just gone away is reported by the first command that needs it.
  const results = await Promise.allSettled(nodes.map(readPolicy));
  const policies = results.map((result) => (result.status === 'fulfilled' ? result.value : undefined));
  const policy = policies.find((name) => name !== undefined && name !== 'noeviction');
  if (policy === undefined) return undefined;
  return (
    `Redis at ${label} has the maxmemory-policy ${policy}, so it may delete tscrapy's keys when its memory is full. ` +
    'Set maxmemory-policy to noeviction.'
  );
}

async function readPolicy(node: Redis): Promise<string | undefined> {
  const info = await unlessRefused(node.info('memory'));
  const policy = /^maxmemory_policy:(\S+)/m.exec(info ?? '')?.[1];
  if (policy !== undefined) return policy;
  const setting = await unlessRefused(node.config('GET', 'maxmemory-policy'));
  // The reply is a name and a value, or with the user's own client possibly a map of one to the other.
  return Object.values(setting ?? []).at(-1);
}
