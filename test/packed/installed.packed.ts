// `.ci/packed` runs this, after it has installed the package beside a copy of `app`.
import { execFileSync } from 'node:child_process';
import http2 from 'node:http2';
import { delimiter, dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startSite } from '../../examples/site.mjs';
import wire from '../messy/wire.js';
import { certificate } from '../support/certificate.js';
import { ROOT, start } from '../support/command.js';
import { folder, jsonLines, read } from '../support/crawling.js';
import { listen } from '../support/proxies.js';
import { rawSite } from '../support/raw-site.js';

const { PACKED_APP: app, PACKED_NODES: nodes } = process.env;
if (!app || !nodes) throw new Error('These tests need the installed package. Run .ci/packed.');

const releases = nodes.split(delimiter).map((node) => [execFileSync(node, ['-v'], { encoding: 'utf8' }).trim(), node]);
const malformed = wire.filter(({ routes }) => !('*' in routes));

async function shop() {
  const { url, close } = await startSite();
  onTestFinished(close);
  return url;
}

/** An HTTP/2 site whose pages end in the way that their paths say. */
async function cuttingSite() {
  const { key, cert, certFile } = certificate();
  let latestSocket;
  const server = http2.createSecureServer({ key, cert }).on('connection', (socket) => {
    latestSocket = socket;
  });
  server.on('stream', (stream, { ':path': path }) => {
    stream.on('error', () => undefined);
    stream.respond(path === '/short' ? { 'content-length': 9 } : {}, { endStream: path === '/empty' });
    // The answer to a PING shows that the client has received what was written before it.
    const cutWith = (cut) => stream.write('pa', () => stream.session.ping(() => setImmediate(cut)));
    if (path === '/reset') cutWith(() => stream.destroy());
    else if (path === '/closed') cutWith(() => latestSocket.destroy());
    else if (path !== '/empty') stream.end('page');
  });
  return { url: `https://${await listen(server)}`, certFile };
}

test('the declarations of every entry point need nothing that the package does not install', async () => {
  const entries = ['index', 'plugins/redis/index', 'testing/index'].map(
    (name) => `node_modules/tscrapy/dist/${name}.d.ts`,
  );
  const flags = '--noEmit --strict --module nodenext --target es2023'.split(' ');
  const tsc = [join(ROOT, 'node_modules/typescript/bin/tsc'), '--ignoreConfig', ...flags, 'books.ts', ...entries];
  expect(await start(process.execPath, tsc, { cwd: app }).done).toMatchObject({ code: 0, stdout: '' });
});

describe.for(releases)('on Node.js %s', ([version, node]) => {
  /** Through the link that npm has made, whose first line finds Node.js on the PATH. */
  function tscrapy(...args) {
    const env = { PATH: dirname(node) + delimiter + process.env.PATH };
    return start(join(app, 'node_modules/.bin/tscrapy'), args, { cwd: app, env }).done;
  }

  test.for([
    ['with got', () => ['-s', 'HTTP_CLIENT=got']],
    ["with Node's client", () => ['-s', 'HTTP_CLIENT=node']],
    ['under JOBDIR', (root) => ['-s', `JOBDIR=${root}/job`]],
    ['with two workers', () => ['--workers', '2']],
  ])('the command crawls %s, and warns of nothing', async ([, flags]) => {
    const root = folder();
    const args = ['-a', `startUrls=${await shop()}`, '-o', `${root}/books.jsonl`, '-L', 'WARNING', ...flags(root)];
    expect(await tscrapy('crawl', 'books.ts', ...args)).toMatchObject({ code: 0, stderr: '' });
    const books = jsonLines(read(root, 'books.jsonl'));
    expect([books.length, new Set(books.map(({ title }) => title)).size]).toEqual([60, 60]);
    expect(books).toContainEqual({ title: 'A History of Cafés', node: version });
  });

  test.for(['got', 'node'])('the client %s reads malformed responses', async (client) => {
    const { url } = await rawSite(Object.fromEntries(malformed.map(({ routes }, n) => [`/${n}`, routes['/']])));
    const urls = malformed.map((_, n) => `${url}/${n}`);
    const settings = [`HTTP_CLIENT=${client}`, 'RETRY_BACKOFF_BASE=0'].flatMap((setting) => ['-s', setting]);
    const { code, stdout } = await tscrapy('crawl', 'messy.ts', '-a', `startUrls=${urls}`, '-o', '-', ...settings);
    const values = new Map(jsonLines(stdout).map(({ url, value }) => [url, value]));
    expect(malformed.map(({ name }, n) => [name, values.get(urls[n])])).toEqual(
      malformed.map(({ name, found }) => [name, ...found]),
    );
    expect(code).toBe(0);
  });

  // Telling a cut stream from a whole one depends on the order of events inside Node.
  test('HTTP/2 gives the whole pages, and no cut one', async () => {
    const { url, certFile } = await cuttingSite();
    const urls = ['whole', 'empty', 'reset', 'closed', 'short'].map((name) => `${url}/${name}`);
    const settings = [
      'HTTP2_ENABLED=true',
      `DOWNLOAD_CA_FILE=${certFile}`,
      'RETRY_ENABLED=false',
      'CONCURRENT_REQUESTS=1',
    ];
    const flags = settings.flatMap((setting) => ['-s', setting]);
    const { code, stdout } = await tscrapy('crawl', 'pages.ts', '-a', `startUrls=${urls}`, '-o', '-', ...flags);
    const outcomes = Object.fromEntries(jsonLines(stdout).map(({ path, outcome }) => [path, outcome]));
    expect([code, outcomes]).toEqual([
      0,
      {
        '/whole': 'h2 page',
        '/empty': 'h2 ',
        '/reset': 'HTTP2_ERROR',
        '/closed': 'ECONNRESET',
        '/short': 'HTTP2_ERROR',
      },
    ]);
  });

  test.for(['library.mjs', 'library.cjs'])('%s loads every entry point, crawls and ends', async (file) => {
    const ended = await start(node, [file, await shop()], { cwd: app }).done;
    expect(ended).toMatchObject({ code: 0, stdout: 'Books function function\n', stderr: '' });
  });
});
