import channels from 'node:diagnostics_channel';
import { Request } from 'tscrapy';
import { expect, onTestFinished, test } from 'vitest';
import { ResponseRepairer } from '../../src/downloader/clients/http1/response-repairer.js';
import { download, range } from '../support/crawling.js';
import { rawSite } from '../support/raw-site.js';

const head = (...lines) => `HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n${lines.join('\r\n')}\r\n\r\n`;

const settings = { ROBOTSTXT_OBEY: false, CONCURRENT_REQUESTS: 1 };
const thrice = (url) => range(3).map((n) => new Request(`${url}/${n}`));

test.each([
  ['a length', 1, `${head('Content-Length: 2')}ok`],
  ['chunks', 1, `${head('Transfer-Encoding: chunked')}2\r\nok\r\n0\r\n\r\n`],
  ['bytes past the length', 3, `${head('Content-Length: 2')}ok${head('Content-Length: 4')}evil`],
  ['a length beside chunks', 3, `${head('Content-Length: 9', 'Transfer-Encoding: chunked')}2\r\nok\r\n0\r\n\r\n`],
  ['an unknown transfer coding', 3, `${head('Content-Length: 2', 'Transfer-Encoding: odd')}ok`],
  ['HTTP/1.0', 3, 'HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nok'],
])('three responses with %s take %i connections', async (_, connections, response) => {
  const { url, sockets } = await rawSite({ '*': response }, { keepAlive: true });
  const { responses } = await download(thrice(url), settings);
  expect([responses.map(({ text }) => text), sockets.length]).toEqual([['ok', 'ok', 'ok'], connections]);
});

test('the headers are those that the site sent', async () => {
  const { url } = await rawSite({ '/': `${head('content-length: 2, 2', 'X-A: 1', ' 2', 'bad name: 1')}ok` });
  expect((await download(url, settings)).response.headers.toJSON()).toEqual({
    'Content-Type': ['text/html'],
    'content-length': ['2, 2'],
    'X-A': ['1 2'],
  });
});

test.each([
  ['no status line', 'SSH-2.0-Server\r\n', 'does not start with a status line'],
  ['a switch of protocol', 'HTTP/1.1 101 Switch\r\nUpgrade: x\r\n\r\n', 'status 101'],
  ['a chunk with no size', `${head('Transfer-Encoding: chunked')}<p>\r\n`, 'has no size'],
  ['a head that is too large', head(`X-A: ${'a'.repeat(2000)}`), 'DOWNLOAD_MAX_HEADER_SIZE'],
  ['endless 1xx responses', 'HTTP/1.1 100 Go on\r\n\r\n'.repeat(100), 'DOWNLOAD_MAX_HEADER_SIZE'],
  [
    'endless trailers',
    `${head('Transfer-Encoding: chunked')}0\r\n${'X-A: 1\r\n'.repeat(200)}`,
    'DOWNLOAD_MAX_HEADER_SIZE',
  ],
])('%s is refused without waiting for the connection to end', async (_, response, cause) => {
  const { url } = await rawSite({ '/': response }, { keepAlive: true });
  expect((await download(url, { ...settings, DOWNLOAD_MAX_HEADER_SIZE: 1000 })).failure.message).toContain(cause);
});

test.each([
  [null, 'text/html', [9, 9, 9], 3, true],
  [null, 'text/html', [9, 8, 9], 3, false],
  [null, 'application/pdf', [9, 9, 9], 3, false],
  [true, 'text/html', [9, 9, 9], 3, false],
  [false, 'application/pdf', [9], 1, true],
])(
  'with DOWNLOAD_FAIL_ON_DATALOSS %s, short %s of the lengths %j takes %i tries and is read: %s',
  async (choice, type, lengths, tries, isRead) => {
    const { url, requests } = await rawSite({
      '/': () => `${head(`Content-Length: ${lengths.shift()}`).replace('text/html', type)}ok`,
    });
    const { response, failure } = await download(url, { ...settings, DOWNLOAD_FAIL_ON_DATALOSS: choice });
    expect([requests.length, response?.text, response?.meta.dataLoss, failure?.code]).toEqual(
      isRead ? [tries, 'ok', true, undefined] : [tries, undefined, undefined, 'DATA_LOSS'],
    );
  },
);

test('bytes with no status line are a body where that is allowed', () => {
  let passedOn = '';
  const repairer = new ResponseRepairer({ method: 'GET', maxHeadSize: 100, mayLackHead: true }, (bytes) => {
    passedOn += bytes;
  });
  for (const piece of ['<ht', 'ml>old', ' page']) repairer.read(Buffer.from(piece));
  expect([repairer.end(), passedOn]).toEqual([undefined, 'HTTP/1.0 200 \r\n\r\n<html>old page']);
});

test("tracing tools see a response's own status and headers, also those of a repaired one", async () => {
  const seen = [];
  const trace = ({ response }) => seen.push([response.statusCode, response.statusMessage, response.rawHeaders]);
  channels.subscribe('http.client.response.finish', trace);
  onTestFinished(() => channels.unsubscribe('http.client.response.finish', trace));
  const { url } = await rawSite({
    '/0': 'HTTP/1.1 404 Gone Fishing\r\nx-ID: 1\r\nContent-Length: 2\r\nConnection: close\r\n\r\nno',
    '/1': 'HTTP/1.1 410 Gone\nX-Id: 2\nbad name: 1\nContent-Length: 2, 2\n\nno',
  });
  await download([new Request(`${url}/0`), new Request(`${url}/1`)], settings);
  expect(seen).toEqual([
    [404, 'Gone Fishing', ['x-ID', '1', 'Content-Length', '2', 'Connection', 'close']],
    [410, '', ['X-Id', '2', 'Content-Length', '2']],
  ]);
});

test('a well-formed response keeps all its headers and all its tiny chunks', async () => {
  const headers = range(3000).map((n) => `X-Many: ${n}`);
  const body = `${'1\r\na\r\n'.repeat(5000)}0\r\n\r\n`;
  const { url } = await rawSite({ '/': head(...headers, 'Transfer-Encoding: chunked') + body });
  const { response } = await download(url, settings);
  expect([response.headers.getAll('X-Many').length, response.text]).toEqual([3000, 'a'.repeat(5000)]);
});
