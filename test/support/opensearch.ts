import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import {
  chownSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, vi } from 'vitest';
import { findCondaProgram, SERVERS_PREFIX } from './conda-servers.js';
import { freePort } from './site.js';

const program = findCondaProgram('opensearch');
export const hasOpenSearch = program !== null;

const START_TIMEOUT_MS = 180_000;

/** OpenSearch refuses to run as root. */
function unprivilegedUser() {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag) => Number(spawnSync('id', [flag, 'nobody']).stdout);
  return { uid: id('-u'), gid: id('-g') };
}

/** Makes `root` the home of a single node. OpenSearch writes to its home, and the installed one is not this user's. */
function makeHome(root, port, user) {
  const installed = dirname(dirname(realpathSync(program)));
  for (const name of ['bin', 'config']) cpSync(join(installed, name), join(root, name), { recursive: true });
  for (const name of ['logs', 'tmp']) mkdirSync(join(root, name));
  const settings = [
    'discovery.type: single-node',
    'network.host: 127.0.0.1',
    `http.port: ${port}`,
    'transport.port: 0',
    // A developer's full disk would otherwise block every index.
    'cluster.routing.allocation.disk.threshold_enabled: false',
  ];
  writeFileSync(join(root, 'config/opensearch.yml'), `${settings.join('\n')}\n`);
  if (user) {
    for (const name of ['.', ...readdirSync(root, { recursive: true })])
      chownSync(join(root, name), user.uid, user.gid);
  }
  for (const name of ['agent', 'lib', 'modules']) symlinkSync(join(installed, name), join(root, name));
}

/** Runs OpenSearch for the tests of this suite. `call` sends it a request, and returns the JSON of a 2xx answer. */
export function openSearchServer() {
  let root;
  let child;
  const server = {
    url: '',
    async call(method, path, body = undefined) {
      const headers = { 'content-type': 'application/json' };
      const response = await fetch(`${server.url}/${path}`, { method, headers, body: body && JSON.stringify(body) });
      const answer = await response.json();
      if (!response.ok) throw new Error(`${method} ${path} failed: ${JSON.stringify(answer)}`);
      return answer;
    },
  };

  beforeAll(async () => {
    root = mkdtempSync(join(tmpdir(), 'tscrapy-opensearch-'));
    const port = await freePort();
    server.url = `http://127.0.0.1:${port}`;
    const user = unprivilegedUser();
    makeHome(root, port, user);
    const env = {
      PATH: process.env.PATH,
      OPENSEARCH_JAVA_HOME: join(SERVERS_PREFIX, 'lib/jvm'),
      OPENSEARCH_JAVA_OPTS: '-Xms512m -Xmx512m -XX:TieredStopAtLevel=1',
      OPENSEARCH_TMPDIR: join(root, 'tmp'),
    };
    child = spawn(join(root, 'bin/opensearch'), [], { ...user, env, cwd: root, stdio: ['ignore', 'pipe', 'pipe'] });
    let output = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
    const isReady = () => {
      if (child.exitCode !== null) throw new Error(`OpenSearch did not start:\n${output.slice(-4000)}`);
      return server.call('GET', '_cluster/health?wait_for_status=green').catch(() => false);
    };
    await vi.waitUntil(isReady, { timeout: START_TIMEOUT_MS, interval: 200 });
  }, START_TIMEOUT_MS);
  afterAll(async () => {
    if (child?.kill('SIGKILL')) await once(child, 'exit');
    if (root) rmSync(root, { recursive: true, force: true });
  });
  return server;
}
