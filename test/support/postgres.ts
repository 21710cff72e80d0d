import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll } from 'vitest';
import { until } from './crawling.js';
import { freePort } from './site.js';

const DEBIAN = '/usr/lib/postgresql';
const installed = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : [];
const bin = [...installed, ...process.env.PATH.split(delimiter)].find((path) => existsSync(join(path, 'initdb')));

export const hasPostgres = bin !== undefined;
if (!hasPostgres) {
  const advice = 'Install it with `sudo apt-get install postgresql` or `brew install postgresql`.';
  if (process.env.REQUIRE_ALL) throw new Error(`There is no PostgreSQL, and REQUIRE_ALL allows no skip. ${advice}`);
  console.warn(`There is no PostgreSQL, so its tests are skipped. ${advice}`);
}

export async function sql(url, text) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

/** The path of one of PostgreSQL's programs. */
export const postgresProgram = (name) => join(bin, name);

/**
 * Runs a server for the tests of this suite, and gives a function that makes a database there and gives its URL.
 * `files()` returns files to write into the server's data folder, by name.
 */
export function postgresServer(files = () => ({})) {
  let root = undefined;
  let server = undefined;
  let url = '';
  let count = 0;
  beforeAll(async () => {
    // PostgreSQL refuses to run as root.
    const id = (flag) => Number(spawnSync('id', [flag, 'nobody']).stdout);
    const user = process.getuid?.() === 0 ? { uid: id('-u'), gid: id('-g') } : {};
    root = mkdtempSync(join(tmpdir(), 'tscrapy-pg-'));
    if (user.uid) chownSync(root, user.uid, user.gid);
    const options = { ...user, cwd: root };
    const port = await freePort();
    execFileSync(join(bin, 'initdb'), '-D data -U test -A trust -E UTF8 --no-locale --no-sync'.split(' '), options);
    for (const [name, content] of Object.entries(files())) {
      const path = join(root, 'data', name);
      writeFileSync(path, content, { mode: 0o600 });
      if (user.uid) chownSync(path, user.uid, user.gid);
    }
    const flags = `-D data -p ${port} -h 127.0.0.1 -F --unix_socket_directories=`.split(' ');
    server = spawn(join(bin, 'postgres'), flags, { ...options, stdio: 'ignore' });
    url = `postgres://test:hunter2@127.0.0.1:${port}`;
    await until(() => sql(`${url}/postgres`, 'SELECT 1').catch(() => false));
  });
  afterAll(async () => {
    if (server?.kill('SIGQUIT')) await once(server, 'exit');
    if (root) rmSync(root, { recursive: true, force: true });
  });
  return async () => {
    await sql(`${url}/postgres`, `CREATE DATABASE test${++count}`);
    return `${url}/test${count}`;
  };
}
