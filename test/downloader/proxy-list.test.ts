import { join } from 'node:path';
import { inspect } from 'node:util';
import { Crawler, Spider } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { readProxyFile } from '../../src/http/proxy-list.js';
import { launch } from '../support/command.js';
import { download, folder, range } from '../support/crawling.js';
import { httpProxy } from '../support/proxies.js';
import { hasRedis, redisServer } from '../support/redis.js';
import { site } from '../support/site.js';

const ANN = 'ann:s3cret@one.test:8080';
const BOB = 'bob:s3cret@two.test:8080';
const BOTH = [`http://${ANN}`, `http://${BOB}`];
const fromText = (PROXY_POOL) => new Crawler(new Spider(), { settings: { PROXY_POOL } }).settings.get('PROXY_POOL');
const fromFile = (content) => readProxyFile(join(folder({ list: content }), 'list'), { info() {} });

function errorOf(read) {
  try {
    return read();
  } catch (error) {
    return inspect(error);
  }
}

test.each([
  `${ANN}\n${BOB}`,
  `\ufeff# ours\r\n${ANN} # fast, too\r\n\r\n  http://${BOB}\r\n`,
  `${ANN}, ${BOB}`,
  `${ANN},\n${BOB},\n`,
  `${ANN} ${BOB}`,
  `http://${ANN};http://${BOB}`,
  'one.test:8080:ann:s3cret\ntwo.test:8080:bob:s3cret',
])('%j is two proxies, as text and as a file', (text) => {
  expect(fromText(text)).toEqual(BOTH);
  expect(fromFile(text)).toEqual(BOTH);
});

test.each([
  [Buffer.from(`\ufeff${ANN}\r\n${BOB}`, 'utf16le')],
  [`Bought on 2026-01-05 10:30\n"${ANN}"\n"${BOB}"`],
  [`country;proxy\nDE;${ANN}\nFR;${BOB}`],
])('a file may be saved as %j', (content) => {
  expect(fromFile(content)).toEqual(BOTH);
});

test('a separator in a password, a host with no port and an IPv6 address stay whole', () => {
  for (const proxy of [
    'ann:a;b@one.test:80',
    'ann:12;x@one.test:80',
    'ann:p@ss w@one.test:80',
    'ann@a.test:p;w@one.test:80',
    'squid',
    '[::1]:80',
  ])
    expect(fromText(proxy)).toEqual([`http://${proxy}`]);
  expect(fromFile('ann:a,b@one.test:80')).toEqual(['http://ann:a,b@one.test:80']);
  expect(fromFile('one.test:80:ann:p@ss')).toEqual(['http://ann:p%40ss@one.test:80']);
});

test.each([
  [() => fromText([`${ANN}\n${BOB}`]), "holds more than a proxy's URL"],
  [() => fromText([`${ANN},${BOB}`]), "holds more than a proxy's URL"],
  [() => fromText(`one.test:8080 the fast one`), "holds more than a proxy's URL"],
  [() => fromText(`[${ANN}]`), 'is not valid JSON'],
  [() => fromFile(`${ANN}\nbob:s3cret`), "line 2 must be a proxy's URL"],
  [() => fromFile(`bob:s3cret\n${ANN}`), "line 1 must be a proxy's URL"],
  [() => fromFile(`${ANN}\nFrance`), 'line 2'],
  [() => fromFile('one.test:8080,ann,s3cret'), "line 1 holds more than a proxy's URL"],
  [() => fromFile(`${ANN}\tGermany`), "line 1 holds more than a proxy's URL"],
  [() => fromFile('proxy,user,password\none.test:8080,ann,s3cret'), 'it has a column "user"'],
  [() => fromFile(Buffer.from(`${ANN}\né${BOB}`, 'latin1')), 'is not UTF-8'],
  [() => fromFile('# none yet\n'), 'it has no proxy'],
])('a doubtful list is refused, and no password is shown (%#)', (read, message) => {
  const error = errorOf(read);
  expect(error).toContain(message);
  expect(error).not.toContain('s3cret');
});

test('a missing file stops the crawl before its first request', async () => {
  const server = await site();
  await expect(download(server.url, { PROXY_POOL: `@${folder()}/none` })).rejects.toThrow('there is no such file');
  expect(server.connections).toBe(0);
});

describe('PROXY_POOL=@FILE', () => {
  async function crawlWith({ args = [], env = {}, files = {} }) {
    const { url } = await site({ '*': 'page' });
    const one = await httpProxy();
    const two = await httpProxy();
    const startUrls = range(40).map((n) => `${url}/${n}`);
    const root = folder({
      'proxies.txt': `ann:one@${one.host}\r\nbob:two@${two.host} # spare\r\n`,
      's.mjs': `import { Spider } from 'tscrapy';
        export default class extends Spider { name = 's'; startUrls = ${JSON.stringify(startUrls)}; parse() {} }`,
      ...files,
    });
    const { code, stderr } = await launch(root, ['crawl', 's.mjs', '-s', 'ROBOTSTXT_OBEY=0', ...args], env).done;
    expect(code, stderr).toBe(0);
    expect(one.seen.length + two.seen.length).toBe(startUrls.length);
    return [one, two].map(({ seen }) => [...new Set(seen.map(({ credentials }) => credentials))]);
  }
  const OWN_CREDENTIALS = [['ann:one'], ['bob:two']];

  test('works from the config file, with workers', async () => {
    const files = { 'tscrapy.config.mjs': "export default { PROXY_POOL: ['@proxies.txt'] };" };
    expect(await crawlWith({ files, args: ['--workers', '2'] })).toEqual(OWN_CREDENTIALS);
  });

  test('works from the environment', async () => {
    expect(await crawlWith({ env: { TSCRAPY_PROXY_POOL: '@proxies.txt' } })).toEqual(OWN_CREDENTIALS);
  });

  test.runIf(hasRedis)('works from -s, with Redis', async () => {
    const { url } = await redisServer();
    expect(await crawlWith({ args: ['-s', 'PROXY_POOL=@proxies.txt', '--redis', url] })).toEqual(OWN_CREDENTIALS);
  });
});
