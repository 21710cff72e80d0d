import { execFileSync } from 'node:child_process';
import channels from 'node:diagnostics_channel';
import dns from 'node:dns';
import { once } from 'node:events';
import net from 'node:net';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { Request } from 'tscrapy';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { launch, start } from '../support/command.js';
import { download, folder, jsonLines, range, until } from '../support/crawling.js';
import { freePort, site } from '../support/site.js';

const LOOPBACK = [{ address: '127.0.0.1', family: 4 }];
const direct = { ROBOTSTXT_OBEY: false, RETRY_ENABLED: false };
const failure = (code) => Object.assign(new Error(`getaddrinfo ${code}`), { code });
const mockLookup = (implementation) => vi.spyOn(dns.promises, 'lookup').mockImplementation(implementation);
const named = (name, { url }) => url.replace('127.0.0.1', name);

/** Stops the clock by which cached lookups expire, and returns a function that advances it. */
function stopClock() {
  let now = Math.round(performance.now());
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  return (milliseconds) => {
    now += milliseconds;
  };
}

describe('a failed lookup', () => {
  const pages = (count) => range(count).map((n) => new Request(`http://dead.test/${n}`));

  test.each(['ENOTFOUND', 'EAI_AGAIN'])('with %s is remembered', async (code) => {
    stopClock();
    const lookup = mockLookup(() => Promise.reject(failure(code)));
    const { failures } = await download(pages(20), { ...direct, CONCURRENT_REQUESTS: 1 });
    expect([failures.map((error) => error.code), lookup.mock.calls.length]).toEqual([Array(20).fill(code), 1]);
  });

  test('is remembered for longer as the name keeps failing, but never for more than 10 s', async () => {
    const advance = stopClock();
    const seconds = [];
    let elapsed = 0;
    mockLookup(() => {
      seconds.push(elapsed);
      return Promise.reject(failure('ENOTFOUND'));
    });
    const tick = () => {
      elapsed += 1;
      advance(1000);
    };
    await download(pages(60), {
      ...direct,
      CONCURRENT_REQUESTS: 1,
      DOWNLOADER_MIDDLEWARES: [{ processException: tick }],
    });
    const gaps = seconds.slice(1).map((second, index) => second - seconds[index]);
    expect(gaps).toEqual([1, 1, 1, 2, 3, 4, 6, 9, 10, 10, 10]);
  });

  test('does not cost a retry its chance', async () => {
    const server = await site({ '/': 'found' });
    mockLookup(async () => LOOPBACK).mockRejectedValueOnce(failure('EAI_AGAIN'));
    const settings = { ROBOTSTXT_OBEY: false, RETRY_TIMES: 1, RETRY_BACKOFF_BASE: 0.5 };
    expect((await download(named('flaky.test', server), settings)).response.text).toBe('found');
  });
});

test('the cache of names keeps no request in memory', async () => {
  const server = await site({ '/': 'page' });
  const program = `import dns from 'node:dns';
    import { setImmediate } from 'node:timers/promises';
    import { Crawler, Request, Spider } from 'tscrapy';
    dns.promises.lookup = async (name) => {
      await setImmediate();
      if (name.startsWith('dead')) throw Object.assign(new Error(name), { code: 'ENOTFOUND' });
      return ${JSON.stringify(LOOPBACK)};
    };
    const sent = [];
    class Broad extends Spider {
      name = 'broad';
      *startRequests() {
        for (let n = 0; n < 60; n++) {
          const url = '${server.url}'.replace('127.0.0.1', (n % 2 ? 'dead' : 'live') + n + '.test');
          const request = new Request(url, { headers: { Connection: 'close' } });
          sent.push(new WeakRef(request));
          yield request;
        }
      }
      parse() {}
      errback() {}
    }
    globalThis.crawler = new Crawler(Broad, { settings: ${JSON.stringify(direct)} });
    await crawler.run();
    await setImmediate();
    gc();
    console.log(sent.filter((request) => request.deref()).length);`;
  // In the package's own folder, the name `tscrapy` resolves to its build.
  const cwd = fileURLToPath(new URL('../..', import.meta.url));
  const flags = ['--expose-gc', '--input-type=module', '--eval', program];
  const { stdout } = await start(process.execPath, flags, { cwd }).done;
  expect(parseInt(stdout)).toBeLessThan(15);
});

test('without the cache, each connection calls dns.lookup', async () => {
  const server = await site({ '/': 'found' });
  const lookup = vi.spyOn(dns, 'lookup').mockImplementation((_name, _options, done) => done(null, LOOPBACK));
  const { response } = await download(named('own.test', server), { ...direct, DNSCACHE_ENABLED: false });
  expect([response.text, lookup.mock.calls.map(([name]) => name)]).toEqual(['found', ['own.test']]);
});

test('a program whose lookups wait for a thread is told what to set, once', async () => {
  vi.stubEnv('UV_THREADPOOL_SIZE', '4');
  const advance = stopClock();
  const pending = [];
  mockLookup(() => new Promise((_, reject) => pending.push(reject)));
  const requests = range(4).map((n) => new Request(`http://dead${n}.test/`));
  const crawl = download(requests, direct);
  await until(() => pending.length === 4);
  advance(10_000);
  for (const reject of pending) reject(failure('EAI_AGAIN'));
  const { warnings } = await crawl;
  expect(warnings.filter((line) => line.includes('UV_THREADPOOL_SIZE=64'))).toHaveLength(1);
});

test.runIf(process.platform === 'linux').each([[[]], [['--workers', '2']]])(
  'the command with %j resolves a name while a dozen of its threads are blocked',
  async (flags) => {
    const server = await site({ '/': '' });
    // Opening a named pipe blocks a thread of the pool until the other end is opened, as a dead name's lookup does.
    const spider = `import fs from 'node:fs';
      import { Spider } from 'tscrapy';
      export default class extends Spider {
        name = 'blocked';
        startUrls = ['${server.alias}'];
        customSettings = {
          ROBOTSTXT_OBEY: false,
          DOWNLOADER_MIDDLEWARES: [{
            processRequest() { for (let n = 0; n < 12; n++) fs.open('pipe', 'r', () => {}); },
          }],
        };
        parse({ status }) { fs.openSync('pipe', 'w'); return { status }; }
      }`;
    const cwd = folder({ 'spider.mjs': spider });
    execFileSync('mkfifo', ['pipe'], { cwd });
    const { stdout } = await launch(cwd, ['crawl', 'spider.mjs', '-o', '-', ...flags], { UV_THREADPOOL_SIZE: '' }).done;
    expect(jsonLines(stdout)).toEqual([{ status: 200 }]);
  },
);

describe('a host with several addresses', () => {
  /** A server whose queue of connections is full, so that a handshake with it stalls until `accept` is called. */
  async function stalledServer() {
    const gate = new Int32Array(new SharedArrayBuffer(4));
    const source = `const { parentPort, workerData } = require('node:worker_threads');
      const server = require('node:http').createServer((request, response) => response.end('distant'));
      server.listen({ port: 0, host: '127.0.0.1', backlog: 1 }, () => {
        parentPort.postMessage(server.address().port);
        Atomics.wait(workerData, 0, 0);
      });`;
    const worker = new Worker(source, { eval: true, workerData: gate });
    const [port] = await once(worker, 'message');
    const fillers = range(2).map(() => net.connect(port, '127.0.0.1'));
    onTestFinished(async () => {
      for (const socket of fillers) socket.destroy();
      await worker.terminate();
    });
    await Promise.all(fillers.map((socket) => once(socket, 'connect')));
    const accept = () => {
      Atomics.store(gate, 0, 1);
      Atomics.notify(gate, 0);
    };
    return { port, accept };
  }

  test.runIf(process.platform === 'linux')('is reached at a slow one when the next is unreachable', async () => {
    const { port, accept } = await stalledServer();
    mockLookup(async () => [...LOOPBACK, { address: '::1', family: 6 }]);
    // The server accepts the first attempt only after the second has started.
    let attempts = 0;
    const countAttempt = () => {
      attempts += 1;
      if (attempts === 2) accept();
    };
    channels.subscribe('net.client.socket', countAttempt);
    onTestFinished(() => channels.unsubscribe('net.client.socket', countAttempt));
    const { response } = await download(`http://dual.test:${port}/`, direct);
    expect([response.text, response.ipAddress, attempts]).toEqual(['distant', '127.0.0.1', 2]);
  });

  test.runIf(process.platform === 'linux')('is reached at the next one when the first does not answer', async () => {
    const { port } = await stalledServer();
    await site({ '/': 'near' }, { host: '127.0.0.2', port });
    mockLookup(async () => [...LOOPBACK, { address: '127.0.0.2', family: 4 }]);
    expect((await download(`http://dual.test:${port}/`, direct)).response.text).toBe('near');
  });

  test('fails with the cause when none can be reached', async () => {
    mockLookup(async () => [{ address: '::1', family: 6 }, ...LOOPBACK]);
    const result = await download(`http://dual.test:${await freePort()}/`, direct);
    expect(result.failure.message).toContain('the connection was refused');
  });
});
