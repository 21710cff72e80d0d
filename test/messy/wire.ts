import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { bytes, framed } from '../support/raw-site.js';
import { beyond, leads, OK, page } from './cases.js';

const TYPE = 'Content-Type: text/html';
const head = (name, ...lines) => page(name, `${['HTTP/1.1 200 OK', TYPE, ...lines].join('\r\n')}\r\n\r\n${OK}`);
const status = (line) => page(`the status line ${JSON.stringify(line)}`, `${line}\r\n${TYPE}\r\n\r\n${OK}`);
const LENGTH = `Content-Length: ${OK.length}`;
const SIZE = OK.length.toString(16);
const CHUNKS = `${SIZE}\r\n${OK}\r\n0\r\n\r\n`;
const chunked = (name, body, ...lines) =>
  page(
    name,
    `HTTP/1.1 200 OK\r\n${TYPE}\r\n${(lines.length ? lines : ['Transfer-Encoding: chunked']).join('\r\n')}\r\n\r\n${body}`,
  );
const coded = (name, coding, ...body) => page(name, framed(bytes(...body), `Content-Encoding: ${coding}`));
const LONG = OK + Array.from({ length: 20_000 }, (_, n) => n * 7919).join(' ');
const ZSTD = bytes('\x28\xb5\x2f\xfd\x00\x58', Buffer.from([(OK.length << 3) | 1, 0, 0]), OK);
const gzipWith = (flags, fields) =>
  bytes('\x1f\x8b\x08', flags, '\0\0\0\0\0\x03', fields, deflateRawSync(OK), '\0'.repeat(8));

export default [
  ...['HTTP/1.1 200', 'HTTP/1.1  200  OK', 'http/1.1 200 OK', 'HTTP/2 200', 'HTTP/3.0 200 OK', 'HTTP/1 200 OK'].map(
    status,
  ),
  ...['HTTP 200 OK', 'HTTP/1.1', 'HTTP/1.1 OK', 'HTTP/1.1 200OK', 'HTTP/1.1 200 \xE4\x01', '\r\nHTTP/1.1 200 OK'].map(
    status,
  ),
  ...[
    '\xEF\xBB\xBFHTTP/1.1 200 OK',
    '\n\n\n\nHTTP/1.1 200 OK',
    ' HTTP/1.1 200 OK',
    'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK',
  ].map(status),
  status('HTTP/1.1 102 Wait\r\n\r\nHTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK'),
  head('a space in a header name', 'X Powered By: me', LENGTH),
  head('brackets and high bytes in header names', 'X[a]: 1', '\xE4\xE0: 2', LENGTH),
  head('a line with no colon', 'Warning in line 3', LENGTH),
  head('a header with no name', ': value', LENGTH),
  head('a second status line', 'HTTP/1.1 200 OK', LENGTH),
  head('a lone CR in a head', 'X-A: 1\rX-B: 2', LENGTH),
  head('a line of spaces in a head', '  ', LENGTH),
  head('a folded length', 'Content-Length:', `\t${OK.length}`),
  head('3,000 headers', ...Array(3000).fill('X-A: 1'), LENGTH),
  beyond(head('a NUL in a header', 'X-A: a\0b', LENGTH)),
  page(
    'a space before the colon',
    `HTTP/1.1 200 OK\r\nContent-Type : text/html\r\nContent-Length : 10\r\n\r\n<p id=v>okay`,
  ),
  page('a first header that starts with a space', `HTTP/1.1 200 OK\r\n X-A: 1\r\n${TYPE}\r\n\r\n${OK}`),
  page('mixed line ends', `HTTP/1.1 200 OK\n${TYPE}\r\n${LENGTH}\n\r\n${OK}`),
  page('a response that comes a byte at a time', [
    ...`HTTP/1.1 200 OK\r\n${TYPE}\r\nTransfer-Encoding: chunked\r\n\r\n${CHUNKS}`,
  ]),
  leads('a redirect with no blank line', 'HTTP/1.1 302 Found\r\nLocation: /next\r\n', '/next'),

  head('a length given twice', LENGTH, LENGTH),
  head('a length given twice in a list', `${LENGTH}, ${OK.length}`),
  ...['abc', '-1', '+3', '3 bytes', '3.0', '', '9'.repeat(30)].map((text) =>
    head(`the length "${text}"`, `Content-Length: ${text}`),
  ),
  head('a length with zeros before it', `Content-Length: 000${OK.length}`),
  page('bytes past the length', `HTTP/1.1 200 OK\r\n${TYPE}\r\nContent-Length: 10\r\n\r\n<p id=v>okay</p>`),
  head('a length that is always too large', 'Content-Length: 500'),
  head('an unknown transfer coding', 'Transfer-Encoding: identity', LENGTH),
  page('chunks announced in HTTP/1.0', `HTTP/1.0 200 OK\r\n${TYPE}\r\nTransfer-Encoding: chunked\r\n\r\n${OK}`),
  leads('two lengths that differ', `HTTP/1.1 200 OK\r\n${TYPE}\r\n${LENGTH}\r\nContent-Length: 3\r\n\r\n${OK}`),
  leads('a 204 with a body', framed(OK, 'HTTP/1.1 204 No Content')),
  chunked('chunks beside a length', CHUNKS, 'Content-Length: 3', 'Transfer-Encoding: Chunked'),
  chunked('chunks announced twice', CHUNKS, 'Transfer-Encoding: chunked', 'Transfer-Encoding: chunked'),
  chunked('chunks announced first in a list', CHUNKS, 'Transfer-Encoding: chunked, identity'),
  chunked('chunk sizes with spaces and extensions', `000${SIZE.toUpperCase()}  \r\n${OK}\r\n0;a="b c";\r\n\r\n`),
  chunked('chunks with bare line feeds', CHUNKS.replaceAll('\r', '')),
  chunked('trailers that are no headers', CHUNKS.replace(/\r\n$/, 'not a header\r\n\r\n')),
  chunked('bytes after the last chunk', `${CHUNKS}junk`),
  chunked('no blank line after the last chunk', CHUNKS.slice(0, -2)),
  chunked('no last chunk', CHUNKS.slice(0, -5)),

  coded('a coding in upper case', 'GZIP', gzipSync(OK)),
  coded('three codings', 'deflate,br , gzip', gzipSync(brotliCompressSync(deflateSync(OK)))),
  coded('codings in two headers', 'br\r\nContent-Encoding: gzip', gzipSync(brotliCompressSync(OK))),
  coded('an empty coding', '', OK),
  coded('gzip with every header field', 'gzip', gzipWith('\x1e', '\x02\0abname\0comment\0cc')),
  coded('gzip with a wrong checksum', 'gzip', gzipWith('\0', '')),
  coded('gzip with half a trailer', 'gzip', gzipSync(OK).subarray(0, -3)),
  coded('gzip with zeros after it', 'gzip', gzipSync(OK), '\0\0\0'),
  coded('gzip cut short', 'gzip', gzipSync(LONG).subarray(0, 5000)),
  coded('deflate with no checksum', 'deflate', deflateSync(OK).subarray(0, -4)),
  coded('deflate with text after it', 'deflate', deflateSync(OK), 'cached'),
  beyond(coded('raw deflate with text after it', 'deflate', deflateRawSync(OK), 'cached')),
  coded('deflate cut short', 'deflate', deflateSync(LONG).subarray(0, 5000)),
  coded('brotli with text after it', 'br', brotliCompressSync(OK), 'cached'),
  coded('brotli cut short', 'br', brotliCompressSync(LONG).subarray(0, 5000)),
  coded('zstd', 'zstd', ZSTD),
  coded('zstd with text after it', 'zstd', ZSTD, 'cached'),
  beyond(coded('deflate with a wrong checksum', 'deflate', deflateSync(OK).subarray(0, -4), 'oops')),
  beyond(
    coded(
      'gzip in members, with a bad tail',
      'gzip',
      gzipSync('<p id=v>o').subarray(0, -8),
      '12345678',
      gzipSync('k'),
      '\n',
    ),
  ),
  beyond(coded('gzip labelled deflate', 'deflate', gzipSync(OK))),
  beyond(coded('gzip labelled br', 'br', gzipSync(OK))),
  beyond(coded('deflate labelled gzip', 'gzip', deflateSync(OK))),
  beyond(coded('gzip once, labelled twice', 'gzip, gzip', gzipSync(OK))),
  beyond(coded('gzip beside a charset', 'gzip, UTF-8', gzipSync(OK))),
  ...['gzip', 'deflate', 'br', 'zstd'].map((coding) =>
    beyond(coded(`a plain page labelled ${coding}`, coding, `<!DOCTYPE html>${OK}`)),
  ),
];
