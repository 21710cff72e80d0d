import { constants as bufferConstants } from 'node:buffer';
import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { zstd } from './zstd.js';

/** What came of a body. A decoder stops at the first fault, and as soon as it has more than it was allowed. */
export interface Decoded {
  readonly bytes: Buffer;
  readonly fault?: Error;
}

export type Decoder = (body: Buffer, most: number) => Promise<Decoded>;

interface Inflated extends Decoded {
  /** How much of the body belonged to the stream. */
  readonly used: number;
}

/** Up to this size, decoding at once costs less than a trip to the thread pool. */
const QUICK_BYTES = 1024 * 1024;
const MOST_MEMBERS = 100_000;

/** With the flush, a stream that was cut short gives what it has, as it does in a browser. */
function inflater(
  atOnce: (body: Buffer, options: zlib.ZlibOptions) => unknown,
  streaming: (options: zlib.ZlibOptions) => Transform & zlib.Zlib,
  finishFlush: number,
): (body: Buffer, most: number) => Promise<Inflated> {
  return async (body, most) => {
    try {
      const result = atOnce(body, { finishFlush, info: true, maxOutputLength: QUICK_BYTES });
      const { buffer, engine } = result as { buffer: Buffer; engine: zlib.Zlib };
      return { bytes: buffer, used: engine.bytesWritten };
    } catch {
      // It is large, or it has a fault. The stream tells which, and gives what lies before.
      return gather(streaming({ finishFlush, chunkSize: 64 * 1024 }), body, most);
    }
  };
}

function gather(stream: Transform & zlib.Zlib, body: Buffer, most: number): Promise<Inflated> {
  const pieces: Buffer[] = [];
  let size = 0;
  return new Promise((resolve) => {
    const stop = (fault?: Error): void => {
      resolve({ bytes: Buffer.concat(pieces.splice(0)), used: stream.bytesWritten, fault });
      stream.destroy();
    };
    stream.on('error', stop).on('end', stop);
    stream.on('data', (piece: Buffer) => {
      pieces.push(piece);
      if ((size += piece.length) > Math.min(most, bufferConstants.MAX_LENGTH / 2)) stop();
    });
    stream.end(body);
  });
}

const inflateRaw = inflater(zlib.inflateRawSync, zlib.createInflateRaw, zlib.constants.Z_SYNC_FLUSH);
const brotli = inflater(zlib.brotliDecompressSync, zlib.createBrotliDecompress, zlib.constants.BROTLI_OPERATION_FLUSH);

export const isGzip = (body: Buffer): boolean => body[0] === 0x1f && body[1] === 0x8b;

/** Browsers check neither a member's trailer nor what follows it, so each member is inflated raw. */
export async function gunzip(body: Buffer, most: number): Promise<Decoded> {
  const members: Buffer[] = [];
  let [rest, size, fault]: [Buffer, number, Error?] = [body, 0];
  while (isGzip(rest) && size <= most && !fault) {
    const start = gzipHeaderLength(rest);
    const member = await inflateRaw(rest.subarray(start), most - size);
    size += member.bytes.length;
    rest = rest.subarray(start + member.used + 8);
    // A small member would otherwise hold on to the whole buffer that it was inflated in.
    const count = members.push(isGzip(rest) ? Buffer.from(member.bytes) : member.bytes);
    if (count > MOST_MEMBERS) {
      return { bytes: Buffer.alloc(0), fault: new Error(`it has over ${MOST_MEMBERS} members`) };
    }
    if (count % 100 === 0) await new Promise(setImmediate);
    fault = member.fault;
  }
  return { bytes: members.length === 1 ? members[0]! : Buffer.concat(members), fault };
}

function gzipHeaderLength(body: Buffer): number {
  const flags = body[3] ?? 0;
  let length = flags & 4 ? 12 + (body[10] ?? 0) + 256 * (body[11] ?? 0) : 10;
  for (const text of [8, 16]) if (flags & text) length = body.indexOf(0, length) + 1 || body.length;
  return flags & 2 ? length + 2 : length;
}

const isZlib = (body: Buffer): boolean =>
  body.length > 1 && (body[0]! & 0x8f) === 8 && (body[1]! & 0x20) === 0 && body.readUInt16BE(0) % 31 === 0;

/** Some servers send raw deflate under this name, and browsers accept it. */
const deflate: Decoder = (body, most) => inflateRaw(isZlib(body) ? body.subarray(2) : body, most);

const DECODERS: ReadonlyMap<string, Decoder> = new Map(
  Object.entries({ gzip: gunzip, 'x-gzip': gunzip, deflate, br: brotli, zstd }),
);

/** The decoder for a body with this label, which the bytes overrule. None, for a name that is no coding. */
export function decoderOf(label: string, body: Buffer): Decoder | undefined {
  const named = DECODERS.get(label);
  if (!named || isGzip(body)) return named && gunzip;
  // A proxy that decodes a body sometimes leaves the header.
  if (/^(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|\?xml)/i.test(body.toString('latin1', 0, 64))) return undefined;
  return named === gunzip ? (isZlib(body) ? deflate : undefined) : named;
}
