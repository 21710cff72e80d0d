import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { overImpit } from '../../support/certificate.js';
import { download } from '../../support/crawling.js';
import { reply, site } from '../../support/site.js';

const serve = async (coding, body) => (await site({ '/': reply(200, body, { 'Content-Encoding': coding }) })).url;

/** Made by the zstd command. `long` is three million times "a", and `wide` has a window of 128 MiB. */
const frames = {
  hello: 'KLUv/QRYKQAAaGVsbG+jbZ+I',
  hel: 'KLUv/QBYGQAAaGVs',
  lo: 'KLUv/SQCEQAAbG+y271y',
  skipped: 'UCpNGAEAAAAA',
  long: 'KLUv/QRYVAAAEGFhAQD7/znAAgIAEGECABBhAgAQYQIAEGECABBhAgAQYQIAEGECABBhAgAQYQIAEGECABBhAgAQYQIAEGECABBhAgAQYQIAEGECABBhAgAQYQIAEGECABBhAgAQYQM2DmHSvEMi',
  wide: 'KLUv/QSIKQAAaGVsbG+jbZ+I',
};
const zstd = (...names) => Buffer.concat(names.map((name) => Buffer.from(frames[name], 'base64')));

test.for([
  ['gzip', 'gzip', gzipSync('hello')],
  ['deflate', 'deflate', deflateSync('hello')],
  ['raw deflate', 'deflate', deflateRawSync('hello')],
  ['brotli', 'br', brotliCompressSync('hello')],
  ['zstd', 'zstd', zstd('hello')],
  ['zstd in several frames', 'zstd', zstd('hel', 'skipped', 'lo')],
  ['stacked codings', 'gzip, br', brotliCompressSync(gzipSync('hello'))],
  ['gzip in two members', 'gzip', Buffer.concat([gzipSync('hel'), gzipSync('lo')])],
  ['gzip with a bad checksum', 'gzip', Buffer.concat([gzipSync('hello').subarray(0, -8), Buffer.alloc(8, 1)])],
  ['plain text labelled gzip', 'gzip', 'hello'],
])('%s is decoded', async ([name, coding, body], { skip }) => {
  skip(overImpit && name === 'gzip in two members', 'impit reads only the first member');
  expect((await download(await serve(coding, body))).response.text).toBe('hello');
});

test('DOWNLOAD_MAXSIZE counts after decompression too', async () => {
  const { failure } = await download(await serve('gzip', gzipSync(Buffer.alloc(1e6))), { DOWNLOAD_MAXSIZE: 1e4 });
  expect(failure.message).toContain(`its ${overImpit ? '' : 'decompressed '}body is larger than DOWNLOAD_MAXSIZE`);
});

test('a body that cannot be decoded is a failure, not garbage', async () => {
  expect((await download(await serve('br', 'not brotli at all'))).failure.code).toBe('BAD_CODING');
});

test('zstd is decoded within DOWNLOAD_MAXSIZE', async () => {
  const url = await serve('zstd', zstd('long'));
  expect((await download(url)).response.body.equals(Buffer.alloc(3e6, 'a'))).toBe(true);
  expect((await download(url, { DOWNLOAD_MAXSIZE: 1e6 })).failure.code).toBe('TOO_LARGE');
});

test.skipIf(overImpit).each([
  ['cut short', zstd('hello').subarray(0, -6)],
  ['larger than the 8 MiB', zstd('wide')],
  ['no frame', 'plain text'],
])('bad zstd is a failure that says "%s"', async (problem, body) => {
  expect((await download(await serve('zstd', body))).failure.message).toContain(problem);
});
