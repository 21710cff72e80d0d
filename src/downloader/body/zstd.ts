import { setImmediate } from 'node:timers/promises';
import { toError } from '../../base/errors/errors.js';

class NoBlock extends Error {}

const MAGIC = 0xfd2fb528;
const SKIPPABLE = 0x184d2a5;
/** The limit of RFC 9659. fzstd would allocate up to 2 GB on a header's word, and moves all of it for each block. */
const LARGEST_WINDOW = 8 * 1024 * 1024;
const BLOCKS_PER_TURN = 8;

/** Decodes a block at a time, so that it stops as soon as the output passes `most` bytes and lets other work run. */
export async function zstd(body: Buffer, most: number): Promise<{ bytes: Buffer; fault?: Error }> {
  const { Decompress } = await import('fzstd');
  const output: Uint8Array[] = [];
  let size = 0;
  let blocks = 0;
  const take = (chunk: Uint8Array): void => {
    size += chunk.length;
    output.push(chunk);
  };
  let decoder = new Decompress(take);
  try {
    for (const { bytes, endsFrame } of pieces(body)) {
      decoder.push(bytes, endsFrame);
      if (size > most) break;
      if (endsFrame) decoder = new Decompress(take);
      if (++blocks % BLOCKS_PER_TURN === 0) await setImmediate();
    }
  } catch (error) {
    // As with gzip, a stream that is cut short gives its whole blocks, and what follows a frame is passed over.
    if (!(error instanceof NoBlock) || size === 0) return { bytes: Buffer.alloc(0), fault: toError(error) };
  }
  return { bytes: Buffer.concat(output) };
}

/** The blocks of RFC 8878, each with the frame header before it or the checksum after it. */
function* pieces(body: Buffer): Generator<{ bytes: Buffer; endsFrame: boolean }> {
  for (let start = 0; start < body.length;) {
    const magic = numberAt(body, start, 4);
    if (magic >>> 4 === SKIPPABLE) {
      start += 8 + numberAt(body, start + 4, 4);
      continue;
    }
    if (magic !== MAGIC) throw new NoBlock('it holds something that is no frame');
    const checksum = numberAt(body, start + 4, 1) & 4;
    let end = endOfHeader(body, start + 4);
    for (let endsFrame = false; !endsFrame; start = end) {
      const header = numberAt(body, end, 3);
      const isRun = (header & 6) === 2;
      endsFrame = (header & 1) === 1;
      end += 3 + (isRun ? 1 : header >> 3) + (endsFrame ? checksum : 0);
      if (end > body.length) throw new NoBlock('it is cut short');
      yield { bytes: body.subarray(start, end), endsFrame };
    }
  }
}

function endOfHeader(body: Buffer, at: number): number {
  const flags = numberAt(body, at, 1);
  const isSingleSegment = (flags & 32) !== 0;
  const sizeAt = at + (isSingleSegment ? 1 : 2) + [0, 1, 2, 4][flags & 3]!;
  const sizeLength = [isSingleSegment ? 1 : 0, 2, 4, 8][flags >> 6]!;
  const descriptor = numberAt(body, at + 1, 1);
  const window = isSingleSegment
    ? numberAt(body, sizeAt, sizeLength)
    : 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8);
  if (window > LARGEST_WINDOW) throw new Error('its window is larger than the 8 MiB that HTTP allows');
  return sizeAt + sizeLength;
}

function numberAt(body: Buffer, at: number, length: number): number {
  if (at + length > body.length) throw new NoBlock('it is cut short');
  return length === 8 ? Number(body.readBigUInt64LE(at)) : body.readUIntLE(at, length);
}
