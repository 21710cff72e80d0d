// Node.js takes about half a millisecond to load each module, so the package ships few. tsc writes the declarations.
import { cpSync, readdirSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { build } from 'rolldown';

/**
 * What users import, and what runs as a process or a thread of its own. Each has the same path in `dist` as in `src`.
 */
const ENTRIES = [
  'index',
  'plugins/redis/index',
  'testing/index',
  'cli/bin',
  'cli/worker-bin',
  'cli/commands/bench/site',
  'cli/commands/bench/spider',
  'server/jobs/job-process',
  'crawler/workers/watchdog',
];
/** Folders that are copied as they are. */
const ASSETS = ['plugins/redis/lua', 'server/store/lua'];
const DASHBOARD = 'server/dashboard';
/** The modules that every command needs. A dot stands for the path separator of any system. */
const BASICS =
  /src.(?:base.(?:(?:errors|async).)?[\w-]+|base.text.(?:detach|spelling|utf8-text|wording)|api.settings.parsers|http.url.url|crawler.log-text)\.ts$/;

await build({
  input: Object.fromEntries(ENTRIES.map((name) => [name, `src/${name}.ts`])),
  platform: 'node',
  external: (id) => !id.startsWith('.') && !isAbsolute(id),
  output: {
    dir: 'dist',
    cleanDir: true,
    // One folder down, as in `src`, which base/own-file.ts counts on.
    chunkFileNames: 'chunks/[name].js',
    codeSplitting: {
      // Each takes in what it imports. `tscrapy version` needs only the first, and the rest loads on demand.
      groups: [
        { name: 'basics', test: BASICS, priority: 1 },
        { name: 'library', test: /src.(?:plugins.redis.)?index\.ts$/ },
      ],
    },
    // Logs, stats and settings know components and errors by the names of their classes.
    keepNames: true,
    minifyInternalExports: false,
    comments: false,
  },
});
await build({
  input: 'src/cli/launcher.ts',
  platform: 'node',
  external: './bin.js',
  makeAbsoluteExternalsRelative: false,
  output: { file: 'dist/cli/launcher.cjs', format: 'cjs', comments: false },
});
for (const folder of ASSETS) cpSync(`src/${folder}`, `dist/${folder}`, { recursive: true });

// The dashboard runs in the browser. Each of its modules becomes one file, beside its HTML, CSS and icon.
await build({
  input: `src/${DASHBOARD}/main.ts`,
  platform: 'browser',
  output: { dir: `dist/${DASHBOARD}`, preserveModules: true, comments: false },
});
const staticFiles = readdirSync(`src/${DASHBOARD}`).filter((name) => /\.(?:html|css|svg)$/.test(name));
for (const name of staticFiles) cpSync(`src/${DASHBOARD}/${name}`, `dist/${DASHBOARD}/${name}`);
