import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { Worker } from 'node:worker_threads';
import { createJiti } from 'jiti';

export const scratch = mkdtempSync(join(tmpdir(), 'tscrapy-bench-'));
process.env.no_proxy = '*';
const servers = [];
process.on('exit', () => {
  for (const server of servers) server.kill();
  rmSync(scratch, { recursive: true, force: true });
});

export const local = (name) => join(import.meta.dirname, name);
export const BIN = local('../../dist/cli/launcher.cjs');
export const SHOP_SPIDER = local('../../src/cli/commands/bench/spider.ts');

/** A module of `src` that the package does not export. */
export const inner = (path) => createJiti(import.meta.url).import(`../../src/${path}.ts`);

/** Installs the Debian packages that are missing, or says how to. */
export function needDebian(...packages) {
  if (spawnSync('dpkg', ['-s', ...packages]).status === 0) return;
  const command = `apt-get update && apt-get install -y --no-install-recommends ${packages.join(' ')}`;
  if (process.getuid() !== 0 || spawnSync(command, { shell: true, stdio: 'inherit' }).status !== 0)
    throw new Error(`This benchmark needs Debian's packages. As root, run: ${command}`);
}

/** Starts a program that runs until the benchmark ends, and gives the first match of `ready` in its output. */
export function serve(program, args, ready) {
  const server = spawn(program, args, { stdio: ['ignore', 'pipe', 'inherit'], cwd: scratch });
  servers.push(server);
  return new Promise((resolve, reject) => {
    server.on('error', reject).unref();
    server.stdout.on('data', (text) => {
      if (!ready.test(text)) return;
      server.stdout.unref();
      resolve(ready.exec(text)[0]);
    });
  });
}

/** Serves the site of `tscrapy bench`. `check` throws unless the items are its products, each once. */
export async function startShop(pages) {
  const site = new Worker(local('../../dist/cli/commands/bench/site.js'), { workerData: pages });
  const [url] = await once(site, 'message');
  site.unref();
  const product = (n) => ({
    id: `${n}`,
    name: `Kettle № ${n}`,
    price: `${n % 90}.50`,
    tags: ['a', 'b'],
    weight: `${n % 9} kg`,
  });
  function check(items) {
    const ids = new Set(items.filter((item) => isDeepStrictEqual(item, product(Number(item.id)))).map(({ id }) => id));
    if (items.length !== pages || ids.size !== pages) throw new Error(`${ids.size} right of ${items.length} items`);
  }
  return { url, check };
}

/** Runs a program to its end, and gives its wall time in seconds, its output and its largest process's peak in MB. */
export async function measure(...command) {
  const began = performance.now();
  const child = spawn('time', ['-f', '%M', '-o', 'peak', ...command], {
    stdio: ['ignore', 'pipe', 'inherit'],
    cwd: scratch,
  });
  let output = '';
  child.stdout.on('data', (text) => (output += text));
  const [code] = await once(child, 'close');
  if (code !== 0) throw new Error(`${command.join(' ')} exited with ${code}`);
  const megabytes = Math.round(readFileSync(join(scratch, 'peak'), 'utf8') / 1024);
  return { seconds: (performance.now() - began) / 1000, output, megabytes };
}

export const timed = (...args) => measure(process.execPath, ...args);

/** Runs a crawler's command, which takes Scrapy's flags, on a site, and checks its items. */
export async function crawl(command, { url, check }) {
  rmSync(join(scratch, 'items.jsonl'), { force: true });
  const result = await measure(...command, '-a', `startUrls=${url}`, '-L', 'WARNING', '-O', 'items.jsonl');
  const lines = readFileSync(join(scratch, 'items.jsonl'), 'utf8').trim().split('\n');
  check(lines.map((line) => JSON.parse(line)));
  return result;
}

export const tscrapy = (spider, ...flags) => [process.execPath, BIN, 'runspider', spider, ...flags];

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Runs each of `runs` in turn, so many times over, and prints and gives the medians of each. */
export async function alternate(title, rounds, runs) {
  const results = Object.fromEntries(Object.keys(runs).map((name) => [name, []]));
  for (let round = 0; round < rounds; round += 1)
    for (const [name, run] of Object.entries(runs)) results[name].push(await run(round));
  console.log(`${title}, median of ${rounds}`);
  const summarise = ([name, all]) => {
    const times = all.map(({ seconds }) => seconds);
    const seconds = median(times);
    const megabytes = median(all.map((run) => run.megabytes));
    const spread = `${Math.min(...times).toFixed(2)} to ${Math.max(...times).toFixed(2)}`;
    console.log(`  ${name}: ${seconds.toFixed(2)} s (${spread}), ${megabytes} MB`);
    return [name, { seconds, megabytes }];
  };
  return Object.fromEntries(Object.entries(results).map(summarise));
}

needDebian('time');
