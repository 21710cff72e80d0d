import { spawnSync } from 'node:child_process';

const works = (program, ...args) => spawnSync(program, args, { stdio: 'ignore' }).status === 0;
const find = () => ['redis-server', 'valkey-server'].find((program) => works(program, '--version'));

/** Runs before the tests: finds a Redis server, installs one where it may, or else has its tests skipped. */
export default function ({ provide }) {
  if (!find() && process.getuid?.() === 0 && works('apt-get', 'update'))
    works('apt-get', 'install', '-y', 'redis-server');
  const program = find();
  provide('redisServer', program ?? null);
  if (program) return;
  const advice = 'Install it with `sudo apt-get install redis-server` or `brew install redis`.';
  if (process.env.REQUIRE_ALL) throw new Error(`There is no redis-server, and REQUIRE_ALL allows no skip. ${advice}`);
  console.warn(`There is no redis-server, so the Redis tests are skipped. ${advice}`);
}
