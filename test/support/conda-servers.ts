import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** Where `.ci/servers` installs OpenSearch, MinIO and Valkey. */
export const SERVERS_PREFIX = process.env.TSCRAPY_TEST_SERVERS ?? '/var/tmp/tscrapy-test-servers';

/** Returns the path of a program that `.ci/servers` installs. If it is missing, says how to get it and returns `null`. */
export function findCondaProgram(name) {
  const path = join(SERVERS_PREFIX, 'bin', name);
  if (existsSync(path)) return path;
  const advice = 'Install it by running `.ci/servers`, which needs micromamba.';
  if (process.env.REQUIRE_SERVERS)
    throw new Error(`There is no ${name}, and REQUIRE_SERVERS allows no skip. ${advice}`);
  console.warn(`There is no ${name}, so its tests are skipped. ${advice}`);
  return null;
}
