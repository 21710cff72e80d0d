import { once } from 'node:events';
import { connect } from 'node:net';
import { createServer } from 'node:tls';
import { RedisScheduler } from 'tscrapy/redis';
import { describe, expect, onTestFinished, test } from 'vitest';
import { certificate } from '../../support/certificate.js';
import { tscrapy } from '../../support/command.js';
import { range, run, until } from '../../support/crawling.js';
import { asRestrictedUser, hasRedis, redisCluster, redisServer, restricted } from '../../support/redis.js';
import { serve } from '../../support/service.js';
import { setting, shop, shopProject } from '../../support/shop.js';
import { freePort, site } from '../../support/site.js';

const crawlOne = (REDIS_URL, REDIS_PARAMS = {}) =>
  run({ startUrls: ['data:,'] }, { SCHEDULER: RedisScheduler, REDIS_URL, REDIS_PARAMS });

/** Runs a job on a service. Returns the service's log. */
async function serveOneJob(url, REDIS_PARAMS = {}) {
  const pages = await shop(3);
  const service = await serve(shopProject(), ['--in-process', '--redis', url, ...setting({ REDIS_PARAMS })]);
  const id = await service.submit({ spider: 'shop', args: { startUrls: `${pages.url}/0` } });
  expect(await service.finished(id)).toMatchObject({ outcome: 'success', items: 3 });
  return service.output.stderr;
}

/** Ends TLS before `port`, and records the server name that each client sends. */
async function tlsProxy(port, { key, cert }) {
  const names = [];
  const sockets = [];
  const server = createServer({ key, cert }, (near) => {
    names.push(near.servername);
    const far = connect(port, '127.0.0.1');
    near.pipe(far).pipe(near);
    for (const socket of [near, far]) sockets.push(socket.on('error', () => {}));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { port: server.address().port, names };
}

describe.runIf(hasRedis)('the eviction policy', () => {
  const LRU = 'maxmemory-policy allkeys-lru';

  test.each(['-config', '-info'])('is warned of for a user with %s', async (denied) => {
    const { url } = await redisServer(() => [LRU, `user limited on >secret ~* &* +@all ${denied}`]);
    const { warnings } = await crawlOne(asRestrictedUser(url));
    expect(warnings).toEqual([expect.stringContaining('maxmemory-policy allkeys-lru')]);
  });

  test('is warned of once by a service', async () => {
    const { url } = await redisServer(() => [LRU]);
    expect((await serveOneJob(url)).match(/allkeys-lru/g)).toHaveLength(1);
  });
});

describe.runIf(hasRedis)('a server without INFO', () => {
  test.each([
    ['forbidden', restricted, asRestrictedUser],
    ['renamed', () => ['rename-command INFO ""', 'rename-command CONFIG ""'], (url) => url],
  ])('(%s) serves a crawl, and a service with a keyPrefix', async (_, config, login) => {
    const redis = await redisServer(config, { options: { enableReadyCheck: false } });
    expect(await crawlOne(login(redis.url))).toMatchObject({ items: [{}], warnings: [] });
    expect(await serveOneJob(login(redis.url), { keyPrefix: 'app:' })).not.toMatch(/NOPERM|ready check/);
    expect((await redis.keys()).filter((key) => !key.startsWith('app:{tscrapy:serve:'))).toEqual([]);
  });

  test('is found to be a Cluster, whose policy a user with CONFIG is warned of', async () => {
    const nodes = await redisCluster(async () => ['user limited on >secret ~* &* +@all -@dangerous +config|get']);
    await nodes[2].client.config('SET', 'maxmemory-policy', 'volatile-lru');
    const url = asRestrictedUser(nodes[0].url);
    expect(await crawlOne(url)).toMatchObject({ items: [{}], warnings: [expect.stringContaining('volatile-lru')] });
    await serveOneJob(url, { keyPrefix: 'app:' });
  });

  test('that is a Cluster has a worker listen on it, also after a lost connection, and print only its log', async () => {
    const nodes = await redisCluster(async () => restricted());
    async function listeningNode() {
      for (const node of nodes) if ((await node.client.pubsub('CHANNELS', 'tscrapy:*')).length > 0) return node;
      return undefined;
    }
    let listensAgain = false;
    const { url } = await site({
      async '/0'() {
        const { client } = await until(listeningNode);
        await client.client('KILL', 'TYPE', 'pubsub');
        listensAgain = Boolean(await until(listeningNode));
        return '';
      },
    });
    const args = ['crawl', 'shop', '-a', `startUrls=${url}/0`, '--redis', asRestrictedUser(nodes[0].url)];
    const { code, stderr } = await tscrapy(shopProject(), ...args);
    expect([code, listensAgain]).toEqual([0, true]);
    expect(stderr).not.toMatch(/NOPERM|ready check|Cannot subscribe/);
  });
});

describe.runIf(hasRedis)('an unusable server', () => {
  async function expectFailure(args, message) {
    const { code, stderr } = await tscrapy(shopProject(), ...args);
    expect([code, stderr], args.join(' ')).toEqual([1, expect.stringContaining(message)]);
    expect(stderr).not.toMatch(/^\s+at /m);
  }

  test('a Cluster without slots fails every command', async () => {
    const bus = await freePort();
    const { url } = await redisServer(() => ['cluster-enabled yes', `cluster-port ${bus}`]);
    const commands = [
      'crawl shop',
      'crawl shop --workers 2',
      'serve --port 0',
      'redis status shop',
      'redis export shop -o a.jsonl',
      'failed shop',
      'stats -s STATS_HISTORY=redis',
    ];
    for (const command of commands)
      await expectFailure([...command.split(' '), '--redis', url], 'the Cluster has 0 of its 16384 slots assigned');
  });

  test('a Cluster with a dead node names it', async () => {
    const nodes = await redisCluster();
    await nodes[1].kill();
    await expect(crawlOne(nodes[0].url)).rejects.toThrow(`node 127.0.0.1:${nodes[1].port} cannot be reached`);
  });

  test('a Cluster that announces an address out of reach names it', async () => {
    const bus = await freePort();
    const closed = await freePort();
    const announced = ['cluster-announce-ip 127.0.0.1', `cluster-announce-port ${closed}`];
    const { url, client } = await redisServer(() => ['cluster-enabled yes', `cluster-port ${bus}`, ...announced]);
    await client.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16383);
    await expectFailure(['crawl', 'shop', '--redis', url], `node 127.0.0.1:${closed} cannot be reached`);
  });

  test('a single server is no Cluster', async () => {
    const { port } = await redisServer();
    await expect(crawlOne(`redis+cluster://127.0.0.1:${port}`)).rejects.toThrow('it is not a Cluster');
  });

  test.each([
    ['forbids scripts', ['user default on nopass ~* &* +@all -@scripting'], 'Cannot keep jobs in Redis'],
    ['forbids the keys', ['user default on nopass resetkeys ~other:* &* +@all'], 'Cannot keep jobs in Redis'],
    ['wants a password', ['requirepass secret'], 'Cannot connect to Redis'],
  ])('one that %s fails a service at start-up', async (_, config, message) => {
    const options = config[0].startsWith('requirepass') ? { password: 'secret' } : {};
    const { url } = await redisServer(() => config, { options });
    await expectFailure(['serve', '--port', '0', '--redis', url], message);
  });
});

describe.runIf(hasRedis)('TLS', () => {
  test('sends the host name, and never an address, as SNI', async () => {
    const identity = certificate();
    const { port, names } = await tlsProxy((await redisServer()).port, identity);
    await crawlOne(`rediss://localhost:${port}`, { tls: { ca: identity.cert } });
    expect(new Set(names.splice(0))).toEqual(new Set(['localhost']));
    await crawlOne(`rediss://127.0.0.1:${port}`, { tls: { ca: identity.cert } });
    expect(new Set(names)).toEqual(new Set([false]));
  });

  test('refuses a certificate for another name, or from another CA', async () => {
    const identity = certificate('DNS:redis.example');
    const { port } = await tlsProxy((await redisServer()).port, identity);
    const url = `rediss://localhost:${port}`;
    await expect(crawlOne(url, { tls: { ca: identity.cert } })).rejects.toThrow('is for DNS:redis.example');
    await expect(crawlOne(url)).rejects.toThrow('its certificate is not trusted');
    await crawlOne(url, { tls: { ca: identity.cert, servername: 'redis.example' } });
  });

  test.each(['TLS', 'plain text'])('reaches a master through a Sentinel that speaks %s', async (kind) => {
    const identity = certificate('DNS:localhost');
    const master = await tlsProxy((await redisServer()).port, identity);
    const watch = [`sentinel monitor main 127.0.0.1 ${master.port} 1`];
    const sentinel = await redisServer(() => watch, { args: ['--sentinel'], options: { enableReadyCheck: false } });
    const front = kind === 'TLS' ? await tlsProxy(sentinel.port, identity) : { port: sentinel.port, names: [] };
    const { items } = await crawlOne(`rediss+sentinel://localhost:${front.port}/main`, { tls: { ca: identity.cert } });
    expect([items.length, new Set([...master.names, ...front.names])]).toEqual([1, new Set(['localhost'])]);
    expect(front.names.length > 0).toBe(kind === 'TLS');
  });

  test('reaches a Cluster whose certificate has only a host name, whatever its nodes announce', async () => {
    const { cert, certFile, keyFile } = certificate('DNS:localhost');
    const ports = [];
    const nodes = [];
    for (const index of range(2)) {
      const port = await freePort();
      const bus = await freePort();
      const tls = [`tls-cert-file ${certFile}`, `tls-key-file ${keyFile}`, `tls-ca-cert-file ${certFile}`];
      const cluster = [
        'cluster-enabled yes',
        `cluster-port ${bus}`,
        'tls-cluster yes',
        'cluster-announce-hostname localhost',
      ];
      const node = await redisServer(() => [`tls-port ${port}`, 'tls-auth-clients no', ...tls, ...cluster]);
      await node.client.call('CLUSTER', 'ADDSLOTSRANGE', index * 8192, index * 8192 + 8191);
      for (const other of nodes) await other.client.call('CLUSTER', 'MEET', '127.0.0.1', port, bus);
      ports.push(port);
      nodes.push(node);
    }
    for (const { client } of nodes)
      await until(async () => (await client.cluster('INFO')).includes('cluster_state:ok'));

    const params = { tls: { ca: cert } };
    for (const announced of ['ip', 'hostname']) {
      for (const { client } of nodes) await client.config('SET', 'cluster-preferred-endpoint-type', announced);
      for (const url of [`rediss://localhost:${ports[0]}`, `rediss+cluster://localhost:${ports[1]}`])
        expect(await crawlOne(url, params)).toMatchObject({ items: [{}], warnings: [] });
    }
    await serveOneJob(`rediss://localhost:${ports[0]}`, params);
  });
});
