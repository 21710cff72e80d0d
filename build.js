// Node.js takes about half a millisecond to load each module, so the package ships few. tsc writes the declarations.
import { cpSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { build } from 'rolldown';

/** What users import, and what runs as a process or a thread of its own. Each has the same path in `dist` as in `src`. */
const ENTRIES = [
  'index',
  'redis/index',
  'testing/index',
  'cli/bin',
  'cli/worker-bin',
  'cli/bench/site',
  'cli/bench/spider',
  'server/run/job-process',
  'workers/watchdog',
];
const ASSETS = ['redis/lua', 'server/dashboard'];

await build({
  input: Object.fromEntries(ENTRIES.map((name) => [name, `src/${name}.ts`])),
  platform: 'node',
  external: (id) => !id.startsWith('.') && !isAbsolute(id),
  output: {
    dir: 'dist',
    cleanDir: true,
    // One folder down, as in `src`, which core/own-file.ts counts on.
    chunkFileNames: 'chunks/[name].js',
    codeSplitting: {
      // Each takes in what it imports. `tscrapy version` needs only the first, and the rest loads on demand.
      groups: [
        { name: 'basics', test: /src.(?:core.[\w-]+|settings.kinds|http.url|crawler.log-text)\.ts$/, priority: 1 },
        { name: 'library', test: /src.(?:redis.)?index\.ts$/ },
      ],
    },
    // Logs, stats and settings know components and errors by the names of their classes.
    keepNames: true,
    minifyInternalExports: false,
    comments: false,
  },
});
for (const folder of ASSETS) cpSync(`src/${folder}`, `dist/${folder}`, { recursive: true });
