import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Redis } from 'ioredis';
import { inject, onTestFinished } from 'vitest';
import { start } from './command.js';
import { findCondaProgram } from './conda-servers.js';
import { folder, range, until } from './crawling.js';
import { freePort } from './site.js';

const program = process.env.TEST_REDIS_SERVER === 'valkey' ? findCondaProgram('valkey-server') : inject('redisServer');

export const hasRedis = program !== null;

/** Starts a server that ends with the test. `config` is lines of redis.conf, and `options` are those of its `client`. */
export async function redisServer(config = (_port) => [], { options = {}, args = [] } = {}) {
  const port = await freePort();
  const cwd = folder({ 'redis.conf': [`port ${port}`, 'bind 127.0.0.1', 'save ""', ...config(port)].join('\n') });
  const client = new Redis({
    host: '127.0.0.1',
    port,
    retryStrategy: () => 20,
    maxRetriesPerRequest: null,
    ...options,
  });
  // It connects before the server listens, and outlives the kills.
  client.on('error', () => {});
  onTestFinished(() => client.disconnect());
  let server;
  async function boot() {
    server = start(program, ['redis.conf', ...args], { cwd });
    await Promise.race([
      client.ping(),
      server.done.then(({ stdout, stderr }) => Promise.reject(new Error(stdout + stderr))),
    ]);
  }
  await boot();
  return {
    port,
    client,
    url: `redis://127.0.0.1:${port}`,
    boot,
    kill: () => {
      server.child.kill('SIGKILL');
      return server.done;
    },
    keys: async () => (await client.keys('*')).sort(),
    items: async (key = 'shop:items') => (await client.lrange(key, 0, -1)).map((text) => JSON.parse(text)),
  };
}

/** Adds a user who may run neither INFO nor CONFIG, as on a managed server. */
export const restricted = () => ['user limited on >secret ~* &* +@all -@dangerous'];

export const asRestrictedUser = (url) => url.replace('://', '://limited:secret@');

/** Loses no write to a kill. */
export const persistent = () => ['appendonly yes', 'appendfsync always'];

/** Three masters. `config` returns more lines of redis.conf for a node. */
export async function redisCluster(config = async () => []) {
  const nodes = [];
  for (const index of range(3)) {
    const bus = await freePort();
    const more = await config();
    const node = await redisServer(() => ['cluster-enabled yes', `cluster-port ${bus}`, ...more]);
    await node.client.call('CLUSTER', 'ADDSLOTSRANGE', index * 5462, Math.min(index * 5462 + 5461, 16383));
    for (const other of nodes) await other.client.call('CLUSTER', 'MEET', '127.0.0.1', node.port, bus);
    nodes.push(node);
  }
  for (const { client } of nodes) await until(async () => (await client.cluster('INFO')).includes('cluster_state:ok'));
  return nodes;
}

/** A master and its replica, with these more lines of redis.conf, and one Sentinel. */
export async function redisSentinel(config = []) {
  const master = await redisServer(() => ['repl-diskless-sync-delay 0', ...config]);
  const replica = await redisServer(() => [`replicaof 127.0.0.1 ${master.port}`, ...config]);
  await until(async () => (await master.client.info('replication')).includes('state=online'));
  const watch = [
    `sentinel monitor main 127.0.0.1 ${master.port} 1`,
    'sentinel down-after-milliseconds main 2000',
    'sentinel failover-timeout main 3000',
  ];
  const sentinel = await redisServer(() => watch, { args: ['--sentinel'], options: { enableReadyCheck: false } });
  await until(async () =>
    (await sentinel.client.call('SENTINEL', 'replicas', 'main')).flat().join().includes('status,ok'),
  );
  return { master, replica, url: `redis+sentinel://127.0.0.1:${sentinel.port}/main` };
}

/** Stands before a server, and breaks the connection in place of each reply for which `loses()` is true. */
export async function lossyProxy(port, loses) {
  const sockets = new Set();
  const proxy = createServer((near) => {
    const far = connect(port, '127.0.0.1');
    let calling = false;
    near.on('data', (data) => {
      calling ||= /evalsha/i.test(data);
      return far.write(data);
    });
    far.on('data', (data) => (calling && loses() ? near.destroy() : near.write(data)));
    for (const socket of [near, far])
      sockets.add(
        socket
          .on('error', () => {})
          .on('close', () => {
            near.destroy();
            return far.destroy();
          }),
      );
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  onTestFinished(() => {
    proxy.close();
    return sockets.forEach((socket) => socket.destroy());
  });
  return `redis://127.0.0.1:${proxy.address().port}`;
}

/** How many scripts the server has run. */
export async function scriptCalls({ client }) {
  return [...(await client.info('commandstats')).matchAll(/cmdstat_eval\w*:calls=(\d+)/g)].reduce(
    (sum, [, n]) => sum + Number(n),
    0,
  );
}
