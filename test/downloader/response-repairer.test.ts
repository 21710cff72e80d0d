import { once } from 'node:events';
import http from 'node:http';
import { Duplex } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ResponseRepairer } from '../../src/downloader/clients/http1/response-repairer.js';
import { holds } from '../support/properties.js';

const of = (...values) => fc.constantFrom(...values);
const readSizes = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });
const bodyPieces = fc.array(fc.string({ minLength: 1 }));

/** Passes a response through the repairer in reads of these sizes. */
function repair(response, sizes, method = 'GET') {
  const output = [];
  const repairer = new ResponseRepairer({ method, maxHeadSize: 10_000, mayLackHead: false }, (bytes) => {
    output.push(bytes);
  });
  let rest = Buffer.from(response, 'latin1');
  for (let turn = 0; rest.length > 0; turn++) {
    const size = sizes[turn % sizes.length];
    repairer.read(rest.subarray(0, size));
    rest = rest.subarray(size);
  }
  return { repairer, bytes: Buffer.concat(output) };
}

/** Returns what Node's own client reads in these bytes, on a connection that stays open. */
async function parseWithNode(bytes, method = 'GET') {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  const request = http.request({ method, createConnection: () => socket }).end();
  socket.push(bytes);
  const [response] = await once(request, 'response');
  const body = (await buffer(response)).toString('latin1');
  socket.destroy();
  return { status: response.statusCode, id: response.headers['x-id'], body };
}

test('a well-formed response is passed on byte for byte, however it is split', () =>
  holds(
    of('', 'HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n'),
    of('HTTP/1.1 200 OK', 'HTTP/1.1 404', 'HTTP/1.1 500 \xE9'),
    fc.array(of('x-a:1', 'X-A: \t2 ', 'X-Empty:', 'X-High: \xC3\xA9', 'Upgrade: h2', 'Connection: Upgrade')),
    of(undefined, '', ';a', ';a=b;c="d e"'),
    bodyPieces,
    readSizes,
    (interim, statusLine, headers, extension, pieces, sizes) => {
      const chunks = pieces.map((piece) => `0${piece.length.toString(16)}${extension}\r\n${piece}\r\n`);
      const [framing, body] =
        extension === undefined
          ? [`content-length:  ${pieces.join('').length} `, pieces.join('')]
          : ['Transfer-Encoding: Chunked', `${chunks.join('')}0\r\nX-Sum: 1\r\n\r\n`];
      const response = interim + [statusLine, ...headers, framing, '', body].join('\r\n');
      const { repairer, bytes } = repair(response, sizes);
      expect([bytes.toString('latin1'), repairer.isComplete, repairer.repairedHead]).toEqual([
        response,
        true,
        undefined,
      ]);
    },
  ));

test("Node's parser reads the true status, headers and body of a malformed response, however it is split", () =>
  holds(
    of('', '\n', 'HTTP/1.1 100 Go\n\n', 'HTTP/1.1 100 Go\r\nContent-Length: 3\r\n\r\n'),
    of('HTTP/1.1 201 OK', 'http/1.1  201', 'HTTP/1.1 201OK', 'HTTP/2 201'),
    fc.array(of('X-A: 1', 'bad name: 1', 'no colon', 'X-B: \x00\x7F', 'X-C: 1\r\n folded', 'X-D : 1')),
    of('Transfer-Encoding: chunked', 'Transfer-Encoding:\tchunked\t', 'Content-Length: 1\nTransfer-Encoding: chunked'),
    of('\r\n', '\n'),
    of('', ' ', '\t; a = b', ';"', ';a=\xE9'),
    of('X-Sum: 1', 'bad trailer', 'Content-Length: 1'),
    bodyPieces,
    readSizes,
    async (before, statusLine, headers, framing, lineEnd, extension, trailer, pieces, sizes) => {
      const chunks = pieces.flatMap((piece) => [piece.length.toString(16) + extension, piece]);
      const lines = [statusLine, ...headers, 'X-Id: 7', framing, '', ...chunks, '0', trailer, '', 'excess'];
      const { repairer, bytes } = repair(before + lines.join(lineEnd), sizes);
      expect(await parseWithNode(bytes)).toEqual({ status: 201, id: '7', body: pieces.join('') });
      expect([repairer.bodyBytes, repairer.hasExcessBytes]).toEqual([pieces.join('').length, true]);
    },
  ));

test("Node's parser finds the end of a response that has no body, whatever its head says", () =>
  holds(
    of(['HEAD', 200], ['GET', 204], ['GET', 205], ['GET', 304]),
    fc.subarray(['Content-Length: 0', 'Content-Length: 5', 'Transfer-Encoding: chunked']),
    async ([method, status], headers) => {
      const response = [`HTTP/1.1 ${status} X`, 'X-Id: 7', ...headers, '', ''].join('\r\n');
      const { bytes } = repair(response, [1000], method);
      expect(await parseWithNode(bytes, method)).toEqual({ status, id: '7', body: '' });
    },
  ));
