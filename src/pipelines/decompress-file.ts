import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { TscrapyError } from '../base/errors/errors.js';
import { writeAtomically } from '../base/storage/atomic-file.js';

/**
 * Replaces a downloaded file with its decompressed content. Some servers compress a file though they were asked not to.
 * Throws if the content is larger than `maxBytes`, with a clause that the caller puts after the file's URL.
 */
export async function decompressFile(path: string, contentEncoding: string, maxBytes: number): Promise<void> {
  async function* limitSize(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    let size = 0;
    for await (const chunk of chunks) {
      size += chunk.length;
      if (size > maxBytes) throw new TscrapyError(`decompressed, it is larger than its limit (${maxBytes} bytes)`);
      yield chunk;
    }
  }
  const decompressor = contentEncoding === 'br' ? createBrotliDecompress() : createUnzip();
  await writeAtomically({ target: path, tempPath: `${path}.decoded` }, (tempPath) =>
    pipeline(createReadStream(path), decompressor, limitSize, createWriteStream(tempPath)),
  );
}
