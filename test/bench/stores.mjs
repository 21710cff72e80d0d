// Crawls the shop with each store in turn. `node stores.mjs [PAGES] [ROUNDS]`
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { local, median, scratch, serve, timed } from './harness.mjs';

const [pages = 3000, rounds = 5] = process.argv.slice(2).map(Number);
const url = await serve(process.execPath, [local('shop.mjs'), pages], /http\S+/);
const probe = createServer().listen(0, '127.0.0.1');
await once(probe, 'listening');
const { port } = probe.address();
await once(probe.close(), 'close');
await serve('redis-server', ['--port', port, '--bind', '127.0.0.1', '--save', ''], /Ready to accept/);
const redis = new Redis(port, '127.0.0.1');

const stores = {
  memory: () => [],
  JOBDIR: (round) => ['-s', `JOBDIR=job-${round}`],
  Redis: () => ['--redis', `redis://127.0.0.1:${port}`],
};
const times = { memory: [], JOBDIR: [], Redis: [] };

async function redisTotals() {
  const info = await redis.info('all');
  const sum = (pattern) => [...info.matchAll(pattern)].reduce((total, [, value]) => total + Number(value), 0);
  return { cpu: sum(/used_cpu_(?:sys|user):([\d.]+)/g), calls: sum(/cmdstat_eval\w*:calls=(\d+)/g) };
}

const costs = [];
for (let round = 0; round < rounds; round += 1) {
  for (const [name, flags] of Object.entries(stores)) {
    const before = await redisTotals();
    const crawl = ['crawl', local('spider.ts'), '-a', `startUrls=${url}`, '-L', 'WARNING', '-O', 'items.jsonl'];
    const { seconds } = await timed(local('../../dist/cli/bin.js'), ...crawl, ...flags(round));
    const ids = readFileSync(join(scratch, 'items.jsonl'), 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).id);
    if (ids.length !== pages || new Set(ids).size !== pages) throw new Error(`${name} gave ${ids.length} items`);
    times[name].push(seconds);
    const after = await redisTotals();
    if (name === 'Redis') costs.push({ cpu: after.cpu - before.cpu, calls: after.calls - before.calls });
  }
}
redis.disconnect();

console.log(`The shop, ${pages} pages, median of ${rounds} runs`);
for (const [name, all] of Object.entries(times)) {
  const share = Math.round((100 * median(times.memory)) / median(all));
  const spread = `${Math.min(...all).toFixed(2)} to ${Math.max(...all).toFixed(2)}`;
  console.log(
    `  ${name}: ${median(all).toFixed(2)} s (${spread}), ${Math.round(pages / median(all))} pages/s, ${share}% of memory's`,
  );
}
const perPage = (field) => median(costs.map((cost) => cost[field])) / pages;
console.log(
  `  Redis's own CPU: ${Math.round(perPage('cpu') * 1e6)} µs a page, in ${perPage('calls').toFixed(2)} round trips`,
);
