import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const scratch = mkdtempSync(join(tmpdir(), 'tscrapy-bench-'));
process.env.no_proxy = '*';
const servers = [];
process.on('exit', () => {
  for (const server of servers) server.kill();
  rmSync(scratch, { recursive: true, force: true });
});

export const local = (name) => join(import.meta.dirname, name);

/** Starts a program that runs until the benchmark ends, and gives the first match of `ready` in its output. */
export function serve(program, args, ready) {
  const server = spawn(program, args, { stdio: ['ignore', 'pipe', 'inherit'], cwd: scratch });
  servers.push(server);
  return new Promise((resolve, reject) => {
    server.on('error', reject).unref();
    server.stdout.on('data', (text) => ready.test(text) && (server.stdout.unref(), resolve(ready.exec(text)[0])));
  });
}

/** Runs a Node.js program to its end, and gives its wall time in seconds and its output. */
export async function timed(...args) {
  const began = performance.now();
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'], cwd: scratch });
  let output = '';
  child.stdout.on('data', (text) => (output += text));
  const [code] = await once(child, 'close');
  if (code !== 0) throw new Error(`node ${args.join(' ')} exited with ${code}`);
  return { seconds: (performance.now() - began) / 1000, output };
}

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
