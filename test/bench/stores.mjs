// Crawls the shop with each store in turn. `node stores.mjs [PAGES] [ROUNDS]`
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Redis } from 'ioredis';
import { alternate, crawl, needDebian, serve, SHOP_SPIDER, startShop, tscrapy } from './harness.mjs';

needDebian('redis-server');
const [pages = 3000, rounds = 5] = process.argv.slice(2).map(Number);
const shop = await startShop(pages);
const probe = createServer().listen(0, '127.0.0.1');
await once(probe, 'listening');
const { port } = probe.address();
await once(probe.close(), 'close');
await serve('redis-server', ['--port', port, '--bind', '127.0.0.1', '--save', ''], /Ready to accept/);

const results = await alternate(`The shop by store, ${pages} pages`, rounds, {
  memory: () => crawl(tscrapy(SHOP_SPIDER), shop),
  JOBDIR: (round) => crawl(tscrapy(SHOP_SPIDER, '-s', `JOBDIR=job-${round}`), shop),
  Redis: () => crawl(tscrapy(SHOP_SPIDER, '--redis', `redis://127.0.0.1:${port}`), shop),
});
for (const store of ['JOBDIR', 'Redis'])
  console.log(`  ${store} keeps ${Math.round((100 * results.memory.seconds) / results[store].seconds)}%`);

const redis = new Redis(port, '127.0.0.1');
const info = await redis.info('all');
redis.disconnect();
const perPage = (pattern) => [...info.matchAll(pattern)].reduce((sum, [, n]) => sum + Number(n), 0) / pages / rounds;
const cpu = perPage(/used_cpu_(?:sys|user):([\d.]+)/g);
const calls = perPage(/cmdstat_eval\w*:calls=(\d+)/g);
console.log(`  Redis's own CPU: ${Math.round(cpu * 1e6)} µs a page, in ${calls.toFixed(2)} round trips`);
