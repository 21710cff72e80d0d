// Decoders for the content codings of HTTP. They are as lenient as a browser's, and stop at a size limit, so that a
// small body cannot fill the memory.
import { constants as bufferConstants } from 'node:buffer';
import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { zstd } from './zstd.js';

/**
 * The result of decoding a body. A decoder stops at the first error, or as soon as its output exceeds the limit, and
 * returns the bytes that it has decoded so far. The message of `error` is a clause, which the caller quotes in an error
 * about the body.
 */
export interface DecodeResult {
  readonly bytes: Buffer;
  readonly error?: Error;
}

/** Decodes a body. The output is longer than `maxBytes` if the limit was exceeded, which the caller must check. */
export type Decoder = (body: Buffer, maxBytes: number) => Promise<DecodeResult>;

interface InflateResult extends DecodeResult {
  /** How many bytes of the input belonged to the compressed stream. */
  readonly consumedBytes: number;
}

/** Up to this size, decoding synchronously costs less than handing the work to the thread pool. */
const MAX_SYNC_OUTPUT_BYTES = 1024 * 1024;
/**
 * A member is one of the gzip streams that a body may concatenate. Empty ones cost time but never reach the size limit.
 */
const MAX_GZIP_MEMBERS = 100_000;
const STREAM_CHUNK_BYTES = 64 * 1024;
/** How many gzip members are decoded before other work gets to run. */
const MEMBERS_PER_TURN = 100;

// The layout of a gzip member, from RFC 1952.
const GZIP_FIXED_HEADER_BYTES = 10;
const GZIP_TRAILER_BYTES = 8;
const GZIP_FLAG_HEADER_CRC = 2;
const GZIP_FLAG_EXTRA = 4;
const GZIP_FLAG_NAME = 8;
const GZIP_FLAG_COMMENT = 16;
const ZLIB_HEADER_BYTES = 2;

/** The start of an HTML or XML document, perhaps after a UTF-8 byte order mark. */
const MARKUP_START = /^(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|\?xml)/i;

/**
 * Makes a decoder from the synchronous and streaming forms of a zlib algorithm. `finishFlush` makes a truncated stream
 * yield the data that it has, as it does in a browser.
 */
function createInflater(
  inflateSync: (body: Buffer, options: zlib.ZlibOptions) => unknown,
  createStream: (options: zlib.ZlibOptions) => Transform & zlib.Zlib,
  finishFlush: number,
): (body: Buffer, maxBytes: number) => Promise<InflateResult> {
  return async (body, maxBytes) => {
    try {
      const result = inflateSync(body, { finishFlush, info: true, maxOutputLength: MAX_SYNC_OUTPUT_BYTES });
      const { buffer, engine } = result as { buffer: Buffer; engine: zlib.Zlib };
      return { bytes: buffer, consumedBytes: engine.bytesWritten };
    } catch {
      // The output is large, or the input is invalid. The stream finds out which, and keeps the data before an error.
      return inflateStream(createStream({ finishFlush, chunkSize: STREAM_CHUNK_BYTES }), body, maxBytes);
    }
  };
}

function inflateStream(stream: Transform & zlib.Zlib, body: Buffer, maxBytes: number): Promise<InflateResult> {
  const chunks: Buffer[] = [];
  let size = 0;
  return new Promise((resolve) => {
    const stop = (error?: Error): void => {
      resolve({ bytes: Buffer.concat(chunks.splice(0)), consumedBytes: stream.bytesWritten, error });
      stream.destroy();
    };
    stream.on('error', stop).on('end', stop);
    stream.on('data', (chunk: Buffer) => {
      chunks.push(chunk);
      size += chunk.length;
      if (size > Math.min(maxBytes, bufferConstants.MAX_LENGTH / 2)) stop();
    });
    stream.end(body);
  });
}

const inflateRaw = createInflater(zlib.inflateRawSync, zlib.createInflateRaw, zlib.constants.Z_SYNC_FLUSH);
const brotli = createInflater(
  zlib.brotliDecompressSync,
  zlib.createBrotliDecompress,
  zlib.constants.BROTLI_OPERATION_FLUSH,
);

/** Whether the bytes start with gzip's magic number. */
export const isGzip = (body: Buffer): boolean => body[0] === 0x1f && body[1] === 0x8b;

/**
 * Decodes gzip, which is a series of members. Browsers check neither a member's trailer nor what follows it, so each
 * member's header is skipped here and its content is inflated as raw deflate.
 */
export async function gunzip(body: Buffer, maxBytes: number): Promise<DecodeResult> {
  const members: Buffer[] = [];
  let remaining = body;
  let size = 0;
  let error: Error | undefined;
  while (isGzip(remaining) && size <= maxBytes && !error) {
    const headerLength = gzipHeaderLength(remaining);
    const member = await inflateRaw(remaining.subarray(headerLength), maxBytes - size);
    size += member.bytes.length;
    remaining = remaining.subarray(headerLength + member.consumedBytes + GZIP_TRAILER_BYTES);
    // If more members follow, this one is copied. Otherwise each small member would keep zlib's large buffer alive.
    members.push(isGzip(remaining) ? Buffer.from(member.bytes) : member.bytes);
    if (members.length > MAX_GZIP_MEMBERS) {
      return { bytes: Buffer.alloc(0), error: new Error(`it has over ${MAX_GZIP_MEMBERS} members`) };
    }
    if (members.length % MEMBERS_PER_TURN === 0) await new Promise(setImmediate);
    error = member.error;
  }
  return { bytes: members.length === 1 ? members[0]! : Buffer.concat(members), error };
}

function gzipHeaderLength(body: Buffer): number {
  const flags = body[3] ?? 0;
  let length = GZIP_FIXED_HEADER_BYTES;
  if (flags & GZIP_FLAG_EXTRA) {
    // The extra field starts with its own length, in two little-endian bytes.
    const extraLength = (body[length] ?? 0) + 256 * (body[length + 1] ?? 0);
    length += 2 + extraLength;
  }
  if (flags & GZIP_FLAG_NAME) length = skipZeroTerminated(body, length);
  if (flags & GZIP_FLAG_COMMENT) length = skipZeroTerminated(body, length);
  return flags & GZIP_FLAG_HEADER_CRC ? length + 2 : length;
}

function skipZeroTerminated(body: Buffer, start: number): number {
  const terminator = body.indexOf(0, start);
  return terminator < 0 ? body.length : terminator + 1;
}

/** Whether the bytes start with a zlib header (RFC 1950). */
function isZlib(body: Buffer): boolean {
  if (body.length < ZLIB_HEADER_BYTES) return false;
  const usesDeflate = (body[0]! & 0x8f) === 8;
  const needsDictionary = (body[1]! & 0x20) !== 0;
  const hasValidCheck = body.readUInt16BE(0) % 31 === 0;
  return usesDeflate && !needsDictionary && hasValidCheck;
}

/** The `deflate` coding should have a zlib header. Some servers leave it out, and browsers accept that. */
const deflate: Decoder = (body, maxBytes) =>
  inflateRaw(isZlib(body) ? body.subarray(ZLIB_HEADER_BYTES) : body, maxBytes);

const DECODERS: ReadonlyMap<string, Decoder> = new Map(
  Object.entries({ gzip: gunzip, 'x-gzip': gunzip, deflate, br: brotli, zstd }),
);

/**
 * Returns the decoder for a body whose Content-Encoding is `label`. If the bytes contradict the label, as gzip that is
 * labelled `deflate` does, the bytes decide. Returns `undefined` if the label is unknown or the body turns out not to
 * be compressed.
 */
export function decoderOf(label: string, body: Buffer): Decoder | undefined {
  const labelled = DECODERS.get(label);
  if (!labelled) return undefined;
  if (isGzip(body)) return gunzip;
  // A proxy that decodes a body sometimes leaves the header in.
  if (MARKUP_START.test(body.toString('latin1', 0, 64))) return undefined;
  // The body does not start as gzip does. Any other label is believed. A `gzip` label is wrong: the body is zlib or
  // plain.
  if (labelled !== gunzip) return labelled;
  return isZlib(body) ? deflate : undefined;
}
