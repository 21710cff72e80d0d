// `npm start`: serves the demo shop, and crawls it with the books spider.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join, relative } from 'node:path';
import { startSite } from './site.mjs';

const here = import.meta.dirname;
const site = await startSite();
const args = ['crawl', 'books', '-a', `startUrls=${site.url}`, '-O', 'output/books.jsonl'];
console.log(`The demo shop is at ${site.url}\nRunning in examples/: tscrapy ${args.join(' ')}`);

const crawl = spawn(process.execPath, [join(here, '../dist/cli/launcher.cjs'), ...args], {
  cwd: here,
  stdio: 'inherit',
  env: { ...process.env, no_proxy: '*' },
});
const [code] = await once(crawl, 'exit');
site.close();
if (code === 0) console.log(`The items are in ${relative('', join(here, 'output/books.jsonl'))}`);
process.exitCode = code ?? 1;
