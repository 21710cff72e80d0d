import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path) => fileURLToPath(new URL(path, import.meta.url));

const UNSET = [
  // The tests' servers are on loopback, where a machine's own proxy cannot reach them.
  ...['http', 'https', 'all', 'no'].flatMap((name) => [`${name}_proxy`, `${name.toUpperCase()}_PROXY`]),
  // Its certificates are of no use there either, and slow the start of each process.
  'NODE_EXTRA_CA_CERTS',
  // Commands get their signals from the tests, not through npm.
  'npm_lifecycle_event',
];

const WIRE_TESTS = [
  'test/downloader/{address-guard,body-file,connections,custom,handlers,proxies,wire}.test.ts',
  'test/messy/wire.test.ts',
];

/** These run once more against sites that speak only HTTP/2. */
const HTTP2_TESTS = [
  'test/downloader/{address-guard,body-file,cache,connections,custom,handlers,proxies}.test.ts',
  'test/downloader/middlewares/{compression,cookies,redirect,retry}.test.ts',
];

/** Under `--mode services` they also run through impit, unless it has no binary for this platform. */
const hasImpit = Boolean(process.env.REQUIRE_ALL) || (await import('impit').then(Boolean, () => false));

/** These start hundreds of processes, and so use the client that loads faster. */
const PROCESS_TESTS = [
  'test/{crawler/workers,server,testing/contracts,formats}/**/*.test.ts',
  'test/{plugins/redis/workers,scheduler/sqlite/kill,plugins/site-spider/command,cli/failed}.test.ts',
];

/** Under `--mode services` these run against Valkey. */
const VALKEY_TESTS = [
  'test/plugins/redis/*.services.ts',
  'test/plugins/redis/{contract,scheduler,workers}.test.ts',
  'test/server/store/stores.test.ts',
];

/** Slow suites, which run only under `--mode NAME`. Their files end in `.NAME.ts`. */
const MODES = ['judge', 'matrix', 'services', 'packed', 'fixtures'];

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: {
      'tscrapy/redis': source('src/plugins/redis/index.ts'),
      'tscrapy/testing': source('src/testing/index.ts'),
      tscrapy: source('src/index.ts'),
    },
  },
  test: {
    // The tests of what goes over the wire run once for each HTTP client.
    projects: [
      {
        extends: true,
        test: {
          name: 'got',
          include: [`test/**/*.${MODES.includes(mode) ? mode : 'test'}.ts`],
          exclude: PROCESS_TESTS,
        },
      },
      {
        extends: true,
        test: {
          name: 'node',
          include: MODES.includes(mode) ? [] : [...WIRE_TESTS, ...PROCESS_TESTS],
          env: { TSCRAPY_HTTP_CLIENT: 'node' },
        },
      },
      {
        extends: true,
        test: {
          name: 'http2',
          include: MODES.includes(mode) ? [] : HTTP2_TESTS,
          env: { TSCRAPY_HTTP2_ENABLED: 'true', TEST_HTTP2: '1' },
        },
      },
      {
        extends: true,
        test: {
          name: 'impit',
          include: mode === 'services' && hasImpit ? HTTP2_TESTS : [],
          env: { TSCRAPY_HTTP_CLIENT: 'impit', TEST_HTTP2: '1' },
          setupFiles: 'test/support/impit-trust.ts',
        },
      },
      {
        extends: true,
        test: {
          name: 'valkey',
          include: mode === 'services' ? VALKEY_TESTS : [],
          env: { TSCRAPY_HTTP_CLIENT: 'node', TEST_REDIS_SERVER: 'valkey' },
        },
      },
    ],

    globalSetup: 'test/support/find-redis.ts',
    env: Object.fromEntries(UNSET.map((name) => [name, ''])),
    // The library has no singletons, so files can share what they import.
    isolate: false,
    unstubEnvs: true,
    restoreMocks: true,
    // Much of a test's time goes to waiting for a server or a timer.
    maxWorkers: 4,
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
}));
