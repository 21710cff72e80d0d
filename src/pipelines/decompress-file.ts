import { createReadStream, createWriteStream } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { TscrapyError } from '../base/errors/errors.js';

/** Decompresses a download in place, for a server that compresses though it was asked not to. */
export async function decodeFile(file: string, coding: string, most: number): Promise<void> {
  async function* bounded(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    let size = 0;
    for await (const chunk of chunks) {
      if ((size += chunk.length) > most) {
        throw new TscrapyError(`decompressed, it is larger than its limit (${most} bytes)`);
      }
      yield chunk;
    }
  }
  const decoded = `${file}.decoded`;
  const decoder = coding === 'br' ? createBrotliDecompress() : createUnzip();
  try {
    await pipeline(createReadStream(file), decoder, bounded, createWriteStream(decoded));
    await rename(decoded, file);
  } finally {
    await rm(decoded, { force: true });
  }
}
