import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { download } from '../../support/crawling.js';
import { reply, site } from '../../support/site.js';

const serve = async (coding, body) => (await site({ '/': reply(200, body, { 'Content-Encoding': coding }) })).url;

test.each([
  ['gzip', 'gzip', gzipSync('hello')],
  ['deflate', 'deflate', deflateSync('hello')],
  ['raw deflate', 'deflate', deflateRawSync('hello')],
  ['brotli', 'br', brotliCompressSync('hello')],
  ['stacked codings', 'gzip, br', brotliCompressSync(gzipSync('hello'))],
  ['gzip in two members', 'gzip', Buffer.concat([gzipSync('hel'), gzipSync('lo')])],
  ['gzip with a bad checksum', 'gzip', Buffer.concat([gzipSync('hello').subarray(0, -8), Buffer.alloc(8, 1)])],
  ['plain text labelled gzip', 'gzip', 'hello'],
])('%s is decoded', async (_, coding, body) => {
  expect((await download(await serve(coding, body))).response.text).toBe('hello');
});

test('DOWNLOAD_MAXSIZE counts after decompression too', async () => {
  const { failure } = await download(await serve('gzip', gzipSync(Buffer.alloc(1e6))), { DOWNLOAD_MAXSIZE: 1e4 });
  expect(failure.message).toContain('its decompressed body is larger than DOWNLOAD_MAXSIZE');
});

test('a body that cannot be decoded is a failure, not garbage', async () => {
  expect((await download(await serve('br', 'not brotli at all'))).failure.code).toBe('BAD_CODING');
});
