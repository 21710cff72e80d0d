import { fileURLToPath } from 'node:url';
import { Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { overImpit } from '../support/certificate.js';
import { BIN, start } from '../support/command.js';
import { download, folder, jsonLines, range, until } from '../support/crawling.js';
import { lastOnConnection, overHttp2, site } from '../support/site.js';

const KEPT_CONNECTIONS = 4;

/**
 * A site whose `/warm` pages are all in flight together, so that each takes a connection of its own over HTTP/1.1.
 * After that, those connections have died: they answer a request with a reset, or with silence.
 */
async function siteWithDyingConnections(death) {
  const oldPorts = new Set();
  const server = await site({
    '/first': '',
    '/warm': async (_, response) => {
      oldPorts.add(response.socket.remotePort);
      await until(() => server.requests.length > KEPT_CONNECTIONS);
      return '';
    },
    '/': (_, { socket: { remotePort } }) => {
      if (!oldPorts.has(remotePort)) return 'fresh';
      if (death === 'reset') [...server.sockets].find((socket) => socket.remotePort === remotePort).destroy();
    },
  });
  return server;
}

/** Opens the kept connections, and then sends one request with these options. */
async function downloadAfterWarmUp({ url }, options, settings) {
  const texts = [];
  const parse = ({ text }) => {
    texts.push(text);
    if (texts.length === 1) return range(KEPT_CONNECTIONS).map((n) => new Request(`${url}/warm?${n}`));
    return texts.length === 1 + KEPT_CONNECTIONS ? new Request(url, options) : undefined;
  };
  const result = await download(`${url}/first`, { ROBOTSTXT_OBEY: false, ...settings }, { parse });
  return { ...result, texts };
}

test.each(['POST', 'PUT', 'DELETE'])('the retry of a %s on a dead connection opens a new one', async (method) => {
  const server = await siteWithDyingConnections('reset');
  const { texts, stats } = await downloadAfterWarmUp(server, { method }, { RETRY_TIMES: 1 });
  expect([texts.at(-1), stats['retry/count']]).toEqual(['fresh', 1]);
});

test('a POST is not sent again without a retry, since the server may have acted on it', async () => {
  const server = await siteWithDyingConnections('reset');
  const { failure } = await downloadAfterWarmUp(server, { method: 'POST' }, { RETRY_ENABLED: false });
  expect([failure.code, server.paths().filter((path) => path === '/')]).toEqual(['ECONNRESET', ['/']]);
});

test('the retry opens a new connection if the kept ones have gone silent', async () => {
  const server = await siteWithDyingConnections('silence');
  const { texts } = await downloadAfterWarmUp(server, { meta: { downloadTimeout: 1 } }, { RETRY_TIMES: 1 });
  expect(texts.at(-1)).toBe('fresh');
});

test.each([
  ['before its first answer', () => undefined],
  ['in the middle of a body', (response) => void response.write('part')],
])('the retry opens a new connection if its own has gone silent %s', async (_, goSilent) => {
  let silentPort;
  const server = await site({
    '/': (_, response) => {
      silentPort ??= response.socket.remotePort;
      return response.socket.remotePort === silentPort ? goSilent(response) : 'fresh';
    },
  });
  const { response } = await download(server.url, { ROBOTSTXT_OBEY: false, DOWNLOAD_TIMEOUT: 0.5, RETRY_TIMES: 1 });
  expect(response?.text).toBe('fresh');
});

test('the requests of different sessions share no connection', async () => {
  const server = await site({ '*': '' });
  const requests = range(6).map((n) => new Request(`${server.url}/${n}`, { meta: { sessionUsed: `s${n % 2}` } }));
  await download(requests, { ROBOTSTXT_OBEY: false, CONCURRENT_REQUESTS: 1 });
  expect([server.requests.length, server.connections]).toEqual([6, 2]);
});

test.runIf(process.platform === 'linux')('idle connections to many sites do not use up the open files', async () => {
  const sites = await Promise.all(range(150).map(() => site({ '/': '' })));
  const spider = `import { Spider } from 'tscrapy';
    export default class extends Spider {
      name = 'many';
      startUrls = ${JSON.stringify(sites.map(({ url }) => url))};
      parse({ protocol }) { return { protocol }; }
    }`;
  const command = [process.execPath, BIN, 'crawl', 'spider.mjs', '-o', '-', '-s', 'RETRY_ENABLED=false'];
  const cwd = folder({ 'spider.mjs': spider });
  const { stdout, stderr } = await start('bash', ['-c', 'ulimit -n 128; exec "$@"', 'bash', ...command], { cwd }).done;
  expect(stderr).not.toContain('EMFILE');
  const protocol = overHttp2 ? 'h2' : 'HTTP/1.1';
  expect(jsonLines(stdout)).toEqual(Array(150).fill({ protocol: overImpit ? null : protocol }));
});

// impit's spare clients hold sockets too, which are not connections.
test.runIf(process.platform === 'linux' && !overImpit)('all crawls of a process share the idle limit', async () => {
  const sites = await Promise.all(range(30).map(() => site({ '/': '' })));
  // Each crawl stays open after its last page, and then starts the next.
  const program = `import { readdirSync } from 'node:fs';
    import { Crawler, Spider } from 'tscrapy';
    const openFiles = [];
    class Nested extends Spider {
      name = 'nested';
      startUrls = ${JSON.stringify(sites.map(({ url }) => url))};
      pages = 0;
      async parse() {
        if (++this.pages < this.startUrls.length) return;
        openFiles.push(readdirSync('/proc/self/fd').length);
        if (openFiles.length < 3) await crawl();
      }
    }
    const crawl = () => new Crawler(Nested, { settings: { ROBOTSTXT_OBEY: false, CONCURRENT_REQUESTS: 4 } }).run();
    await crawl();
    console.log(openFiles[2] - openFiles[0]);`;
  // In the package's own folder, the name `tscrapy` resolves to its build.
  const command = [process.execPath, '--input-type=module', '--eval', program];
  const cwd = fileURLToPath(new URL('../..', import.meta.url));
  const { stdout } = await start('bash', ['-c', 'ulimit -n 128; exec "$@"', 'bash', ...command], { cwd }).done;
  expect(parseInt(stdout)).toBeLessThan(sites.length);
});

test('no connection is left open after the crawl', async () => {
  const server = await site({ '*': '' });
  await download(range(5).map((n) => new Request(`${server.url}/${n}`)));
  await until(() => server.sockets.size === 0);
  expect(server.connections).toBeGreaterThan(0);
});

test.runIf(process.platform === 'linux')('a crawl that runs out of open files for a while loses nothing', async () => {
  const server = await site({ '*': lastOnConnection('') });
  // The spider takes every free file descriptor after its first page, and frees them when a download has failed.
  const spider = `import fs from 'node:fs';
    import { Spider } from 'tscrapy';
    const files = [];
    const freeFiles = () => files.splice(0).forEach((file) => fs.closeSync(file));
    export default class extends Spider {
      name = 'greedy';
      startUrls = ['${server.url}/first'];
      customSettings = {
        MEMUSAGE_CHECK_INTERVAL_SECONDS: 0.01,
        DOWNLOADER_MIDDLEWARES: [[{ processException() { setTimeout(freeFiles, 100); } }, 999]],
      };
      async parse(response) {
        if (!response.url.endsWith('first')) return { isLast: true };
        await new Promise((resume) => setTimeout(resume, 100));
        try { for (;;) files.push(fs.openSync('/dev/null')); } catch {}
        return response.follow('/last');
      }
    }`;
  const command = [process.execPath, BIN, 'crawl', 'spider.mjs', '-o', '-'];
  const cwd = folder({ 'spider.mjs': spider });
  const { code, stdout } = await start('bash', ['-c', 'ulimit -n 128; exec "$@"', 'bash', ...command], { cwd }).done;
  expect([code, jsonLines(stdout)]).toEqual([0, [{ isLast: true }]]);
});
