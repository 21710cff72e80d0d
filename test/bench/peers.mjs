// tscrapy beside Scrapy and Crawlee. `node peers.mjs [ROUNDS] [CHART.svg]`
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { barChart } from './chart.mjs';
import { alternate, BIN, crawl, local, needDebian, scratch, SHOP_SPIDER } from './harness.mjs';
import { startShop, timed, tscrapy } from './harness.mjs';

const MANUAL = '/usr/share/doc/postgresql-doc-15/html';
const [rounds = 3, chartFile] = process.argv.slice(2);

needDebian('python3-scrapy', 'postgresql-doc-15');
const peers = join(scratch, 'peers');
mkdirSync(peers);
cpSync(local('spiders'), peers, { recursive: true });
writeFileSync(join(peers, 'package.json'), '{}');
execFileSync('npm', ['install', '--silent', '--no-audit', '--no-fund', '@crawlee/cheerio@3'], { cwd: peers });
const crawlee = JSON.parse(readFileSync(join(peers, 'node_modules/@crawlee/cheerio/package.json'), 'utf8'));
console.log(
  `${String(execFileSync('scrapy', ['version'])).trim()}, Crawlee ${crawlee.version}, Node.js ${process.version}`,
);

/** Every run must find the pages that the first one found, with the same count of headings. */
async function startManual() {
  const files = readdirSync(MANUAL).filter((name) => name.endsWith('.html'));
  const pages = new Map(files.map((name) => [`/${name}`, readFileSync(join(MANUAL, name))]));
  const server = createServer(({ url }, response) =>
    response.writeHead(pages.has(url) ? 200 : 404, { 'Content-Type': 'text/html' }).end(pages.get(url)),
  );
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  let first;
  function check(items) {
    const found = new Set(items.map(({ url, headings }) => `${url} ${headings}`));
    if (found.size < pages.size - 1 || !isDeepStrictEqual(found, (first ??= found)))
      throw new Error(`${found.size} pages of ${pages.size}, or others than the first run found`);
  }
  return { url: `http://127.0.0.1:${server.address().port}/index.html`, check };
}

const scrapy = (name) => [
  'scrapy',
  'runspider',
  join(peers, `${name}.py`),
  '-s',
  'REQUEST_FINGERPRINTER_IMPLEMENTATION=2.7',
];
const workloads = {
  'Shop, 3,000 pages': ['shop', SHOP_SPIDER, await startShop(3000)],
  "PostgreSQL's manual": ['manual', local('spiders/manual.ts'), await startManual()],
};
const charted = {};
for (const [title, [name, spider, site]] of Object.entries(workloads)) {
  const results = (charted[title] = await alternate(title, Number(rounds), {
    Scrapy: () => crawl(scrapy(name), site),
    tscrapy: () => crawl(tscrapy(spider), site),
    Crawlee: () => crawl([process.execPath, join(peers, 'crawlee.mjs'), name], site),
    'tscrapy, node client': () => crawl(tscrapy(spider, '-s', 'HTTP_CLIENT=node'), site),
  }));
  const faster = Math.min(results.Scrapy.seconds, results.Crawlee.seconds);
  for (const ours of ['tscrapy', 'tscrapy, node client'])
    console.log(`  ${ours} is ${(faster / results[ours].seconds).toFixed(1)} times the faster peer`);
}
if (chartFile) writeFileSync(chartFile, barChart(charted));

const onePage = await startShop(1);
await alternate('Start-up', 9, {
  'node -e 0': () => timed('-e', '0'),
  'tscrapy version': () => timed(BIN, 'version'),
  'one page, tscrapy': () => crawl(tscrapy(SHOP_SPIDER), onePage),
  'one page, Scrapy': () => crawl(scrapy('shop'), onePage),
});
