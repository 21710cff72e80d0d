// HTTP/2 against a server that shares no code with Node's client.
import { join } from 'node:path';
import { Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { tscrapy } from '../support/command.js';
import { download, folder, jsonLines, range, read, until } from '../support/crawling.js';
import { hasNginx, nginx } from '../support/nginx.js';
import { hasTinyproxy, tinyproxy } from '../support/proxies.js';
import { redisServer } from '../support/redis.js';
import { site } from '../support/site.js';

const ECHO = 'location / { return 200 "$request_uri"; }';
const pages = (url, count, options = {}) => range(count).map((n) => new Request(`${url}/${n}`, options));
const withoutRetries = ({ certFile }) => ({
  HTTP2_ENABLED: true,
  DOWNLOAD_CA_FILE: certFile,
  ROBOTSTXT_OBEY: false,
  RETRY_ENABLED: false,
  HOST_OUTAGE_TIMEOUT: 0,
  CONCURRENT_REQUESTS: 32,
  CONCURRENT_REQUESTS_PER_DOMAIN: 32,
});

describe.runIf(hasNginx)('nginx', () => {
  test.each([
    ['GET', 100, 1000],
    ['POST', 100, 1000],
    ['POST', 2, 100],
  ])('handles each %s exactly once, with GOAWAY after every %i', async (method, perConnection, count) => {
    const server = await nginx(`keepalive_requests ${perConnection}; ${ECHO}`);
    const body = method === 'POST' ? 'a=1' : undefined;
    const { responses, failures } = await download(pages(server.url, count, { method, body }), withoutRetries(server));
    expect(failures).toEqual([]);
    const right = responses.filter(({ text, address, protocol }) => text === address.pathname && protocol === 'h2');
    expect(right).toHaveLength(count);

    await until(() => server.requests().length >= count);
    const logged = server.requests();
    expect([logged.length, new Set(logged.map(({ path }) => path)).size]).toEqual([count, count]);
    expect(new Set(logged.map(({ connection }) => connection)).size).toBe(count / perConnection);
  });

  test('that allows two streams at a time fails no request', async () => {
    const server = await nginx(`http2_max_concurrent_streams 2; ${ECHO}`);
    const { responses, failures } = await download(pages(server.url, 300), withoutRetries(server));
    expect([responses.length, failures]).toEqual([300, []]);
  });

  test('serves a large compressed page, a redirect and a 304', async () => {
    const text = range(200_000).join(' ');
    const server = await nginx('gzip on; location = /old { return 301 /page; }', { page: text });
    const { response } = await download(`${server.url}/old`, withoutRetries(server));
    expect([response.text === text, response.protocol]).toEqual([true, 'h2']);
    const headers = { 'If-None-Match': response.headers.get('ETag') };
    const again = new Request(response.url, { headers, meta: { handleHttpstatusAll: true } });
    expect((await download([again], withoutRetries(server))).response.status).toBe(304);
  });

  test('whose upstream dies in the middle of a body gives no page', async () => {
    const upstream = await site({ '/': (_, response) => void response.write('<p>Half', () => response.destroy()) });
    const server = await nginx(
      `location / { proxy_pass ${upstream.url}; proxy_http_version 1.1; proxy_buffering off; }`,
    );
    const { responses, failure } = await download(server.url, withoutRetries(server));
    expect([responses, failure.transient]).toEqual([[], true]);
  });

  test('that is killed in the middle of a body gives no page', async () => {
    const server = await nginx('gzip on; limit_rate 50k;', { page: range(200_000).join(' ') });
    const killer = class {
      constructor({ signals }) {
        signals.connect('bytesReceived', () => void server.kill());
      }
    };
    const { responses, failure } = await download(`${server.url}/page`, {
      ...withoutRetries(server),
      EXTENSIONS: [killer],
    });
    expect([responses, failure.code]).toEqual([[], 'ECONNRESET']);
  });

  test.runIf(hasTinyproxy)('is reached through tinyproxy, with GOAWAY', async () => {
    const server = await nginx(`keepalive_requests 20; ${ECHO}`);
    const { host } = await tinyproxy();
    const { responses } = await download(pages(server.url, 200), { ...withoutRetries(server), PROXY_POOL: [host] });
    expect(responses.map(({ protocol }) => protocol)).toEqual(Array(200).fill('h2'));
  });

  test.each(['JOBDIR', '--workers', '--redis'])('is crawled by the command with %s', async (store) => {
    const server = await nginx(`keepalive_requests 50; ${ECHO}`);
    const spider = `import { Spider } from 'tscrapy';
      export default class extends Spider {
        name = 'nginx';
        customSettings = ${JSON.stringify(withoutRetries(server))};
        startUrls = Array.from({ length: 400 }, (_, n) => '${server.url}/' + n);
        parse({ text, protocol }) { return { text, protocol }; }
      }`;
    const cwd = folder({ 'spider.mjs': spider });
    const flags = {
      JOBDIR: async () => ['-s', 'JOBDIR=job'],
      '--workers': async () => ['--workers', '2'],
      '--redis': async () => ['--redis', (await redisServer()).url],
    };
    const { code } = await tscrapy(cwd, 'crawl', 'spider.mjs', '-o', 'out.jsonl', ...(await flags[store]()));
    const items = jsonLines(read(join(cwd, 'out.jsonl'))).filter(({ protocol }) => protocol === 'h2');
    expect([code, items.length, new Set(items.map(({ text }) => text)).size]).toEqual([0, 400, 400]);
  });
});
