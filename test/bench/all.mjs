// Runs the benchmarks that are named, or else all. `npm run bench -- [NAME...]`
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

const ALL = [
  'peers',
  'memory',
  'http2',
  'workers',
  'stores',
  'search',
  'large-file',
  'long-queue 500000 100000',
  'long-queue',
  'dead-letters',
];
for (const benchmark of process.argv.length > 2 ? process.argv.slice(2) : ALL) {
  const [name, ...args] = benchmark.split(' ');
  execFileSync(process.execPath, [join(import.meta.dirname, `${name}.mjs`), ...args], { stdio: 'inherit' });
}
