// Decodes Zstandard (RFC 8878) with fzstd. A body is a series of frames, and a frame is a header, blocks and an
// optional checksum. This file finds the blocks and feeds them to fzstd one at a time, which lets it enforce limits.
// The error messages are clauses in which "it" is the body: the caller quotes them in a `DownloadError`.
import { setImmediate } from 'node:timers/promises';
import { toError } from '../../base/errors/errors.js';

/** The input is truncated, or continues with something that is not a frame. */
class NoMoreBlocksError extends Error {}

const FRAME_MAGIC = 0xfd2fb528;
/** Skippable frames have 16 magic numbers, which are these 28 bits followed by any four. */
const SKIPPABLE_MAGIC_PREFIX = 0x184d2a5;
const MAGIC_BYTES = 4;
const SKIPPABLE_SIZE_BYTES = 4;
const BLOCK_HEADER_BYTES = 3;
const CHECKSUM_BYTES = 4;
const CHECKSUM_FLAG = 0x04;
const SINGLE_SEGMENT_FLAG = 0x20;
/** A run-length block has one byte of content, whatever size its header states. */
const RUN_LENGTH_BLOCK = 1;

/** The limit of RFC 9659. fzstd would allocate up to 2 GB if a header asked for it, and copy it all for each block. */
const MAX_WINDOW_BYTES = 8 * 1024 * 1024;
/** How many blocks are decoded before other work gets to run. */
const BLOCKS_PER_TURN = 8;

/** Decodes a Zstandard body. It stops as soon as the output exceeds `maxBytes`. */
export async function zstd(body: Buffer, maxBytes: number): Promise<{ bytes: Buffer; error?: Error }> {
  const { Decompress } = await import('fzstd');
  const output: Uint8Array[] = [];
  let size = 0;
  let blockCount = 0;
  const onOutput = (chunk: Uint8Array): void => {
    size += chunk.length;
    output.push(chunk);
  };
  let decoder = new Decompress(onOutput);
  try {
    for (const { bytes, endsFrame } of splitBlocks(body)) {
      decoder.push(bytes, endsFrame);
      if (size > maxBytes) break;
      if (endsFrame) decoder = new Decompress(onOutput);
      blockCount++;
      if (blockCount % BLOCKS_PER_TURN === 0) await setImmediate();
    }
  } catch (cause) {
    // As with gzip, a truncated stream yields its complete blocks, and bytes after the last frame are ignored.
    const isTolerated = cause instanceof NoMoreBlocksError && size > 0;
    if (!isTolerated) return { bytes: Buffer.alloc(0), error: toError(cause) };
  }
  return { bytes: Buffer.concat(output) };
}

/** Yields each block. The first block of a frame includes the frame's header, and the last includes its checksum. */
function* splitBlocks(body: Buffer): Generator<{ bytes: Buffer; endsFrame: boolean }> {
  let start = 0;
  while (start < body.length) {
    const magic = readUint(body, start, MAGIC_BYTES);
    const afterMagic = start + MAGIC_BYTES;
    if (magic >>> 4 === SKIPPABLE_MAGIC_PREFIX) {
      start = afterMagic + SKIPPABLE_SIZE_BYTES + readUint(body, afterMagic, SKIPPABLE_SIZE_BYTES);
      continue;
    }
    if (magic !== FRAME_MAGIC) throw new NoMoreBlocksError('it holds something that is no frame');
    const hasChecksum = (readUint(body, afterMagic, 1) & CHECKSUM_FLAG) !== 0;
    let end = skipFrameHeader(body, afterMagic);
    let endsFrame = false;
    while (!endsFrame) {
      // From the lowest bit, a block's header has one bit for "last block", two for the type, and then the size.
      const header = readUint(body, end, BLOCK_HEADER_BYTES);
      endsFrame = (header & 1) === 1;
      const blockType = (header >> 1) & 3;
      const contentBytes = blockType === RUN_LENGTH_BLOCK ? 1 : header >> 3;
      end += BLOCK_HEADER_BYTES + contentBytes;
      if (endsFrame && hasChecksum) end += CHECKSUM_BYTES;
      if (end > body.length) throw new NoMoreBlocksError('it is cut short');
      yield { bytes: body.subarray(start, end), endsFrame };
      start = end;
    }
  }
}

/**
 * Checks the window size of the frame header at `offset`, and returns the offset of the frame's first block. The header
 * has a byte of flags, a window descriptor (unless the frame is a single segment), a dictionary id and a content size.
 */
function skipFrameHeader(body: Buffer, offset: number): number {
  const flags = readUint(body, offset, 1);
  const isSingleSegment = (flags & SINGLE_SEGMENT_FLAG) !== 0;
  const dictionaryIdBytes = [0, 1, 2, 4][flags & 3]!;
  const contentSizeBytes = [isSingleSegment ? 1 : 0, 2, 4, 8][flags >> 6]!;
  const contentSizeOffset = offset + (isSingleSegment ? 1 : 2) + dictionaryIdBytes;
  const windowDescriptor = readUint(body, offset + 1, 1);
  const windowBytes = isSingleSegment
    ? readUint(body, contentSizeOffset, contentSizeBytes)
    : windowSizeOf(windowDescriptor);
  if (windowBytes > MAX_WINDOW_BYTES) throw new Error('its window is larger than the 8 MiB that HTTP allows');
  return contentSizeOffset + contentSizeBytes;
}

function windowSizeOf(descriptor: number): number {
  const exponent = descriptor >> 3;
  const mantissa = descriptor & 7;
  return 2 ** (10 + exponent) * (1 + mantissa / 8);
}

/** Reads a little-endian integer of `length` bytes. */
function readUint(body: Buffer, offset: number, length: number): number {
  if (offset + length > body.length) throw new NoMoreBlocksError('it is cut short');
  return length === 8 ? Number(body.readBigUInt64LE(offset)) : body.readUIntLE(offset, length);
}
