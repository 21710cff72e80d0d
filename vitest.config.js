import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path) => fileURLToPath(new URL(path, import.meta.url));

const proxyVariables = ['http', 'https', 'all', 'no'].flatMap((name) => [
  `${name}_proxy`,
  `${name.toUpperCase()}_PROXY`,
]);

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: {
      'tscrapy/redis': source('src/redis/index.ts'),
      'tscrapy/testing': source('src/testing/index.ts'),
      tscrapy: source('src/index.ts'),
    },
  },
  test: {
    include: [mode === 'judge' ? 'test/**/*.judge.ts' : 'test/**/*.test.ts'],
    globalSetup: 'test/support/find-redis.ts',
    // The tests' servers are on loopback, where a machine's own proxy cannot reach them.
    env: Object.fromEntries(proxyVariables.map((name) => [name, ''])),
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
}));
