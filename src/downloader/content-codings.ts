import { constants as bufferConstants } from 'node:buffer';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { errorCode } from '../core/errors.js';
import { zstd } from './zstd.js';

/** Rejects with the code `ERR_BUFFER_TOO_LARGE` as soon as the output passes `most` bytes. */
export type Decoder = (body: Buffer, most: number) => Promise<Buffer>;

/** With the flush, a stream that was cut short gives what it has, as it does in a browser. */
function decoder(
  decode: (body: Buffer, options: zlib.ZlibOptions, done: zlib.CompressCallback) => void,
  finishFlush: number,
): Decoder {
  const run = promisify(decode);
  return (body, most) => run(body, { finishFlush, maxOutputLength: Math.min(most, bufferConstants.MAX_LENGTH) });
}

const gunzip = decoder(zlib.gunzip, zlib.constants.Z_SYNC_FLUSH);
const inflate = decoder(zlib.inflate, zlib.constants.Z_SYNC_FLUSH);
const inflateRaw = decoder(zlib.inflateRaw, zlib.constants.Z_SYNC_FLUSH);
const brotli = decoder(zlib.brotliDecompress, zlib.constants.BROTLI_OPERATION_FLUSH);

export const isTooLarge = (error: unknown): boolean => errorCode(error) === 'ERR_BUFFER_TOO_LARGE';

async function gzip(body: Buffer, most: number): Promise<Buffer> {
  // A proxy that decodes a body sometimes leaves the header.
  if (body[0] !== 0x1f || body[1] !== 0x8b) return body;
  try {
    return await gunzip(body, most);
  } catch (error) {
    if (isTooLarge(error)) throw error;
    // Browsers check neither the trailer nor what follows it.
    return inflateRaw(body.subarray(gzipHeaderLength(body)), most);
  }
}

function gzipHeaderLength(body: Buffer): number {
  const flags = body[3] ?? 0;
  let length = flags & 4 ? 12 + body.readUInt16LE(10) : 10;
  for (const text of [8, 16]) if (flags & text) length = body.indexOf(0, length) + 1;
  return flags & 2 ? length + 2 : length;
}

/** Some servers send raw deflate under this name, and browsers accept it. */
function deflate(body: Buffer, most: number): Promise<Buffer> {
  const wrapped = body.length > 1 && (body[0]! & 0x0f) === 8 && body.readUInt16BE(0) % 31 === 0;
  return (wrapped ? inflate : inflateRaw)(body, most);
}

export const decoders: ReadonlyMap<string, Decoder> = new Map(
  Object.entries({ gzip, 'x-gzip': gzip, deflate, br: brotli, zstd }),
);
