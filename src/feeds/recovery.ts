import { hash } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { readFile, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { FileOutput } from './output.js';

const DIGESTED = 1024;
/** Far more than a crawl writes between two checkpoints. */
const LARGEST_COMPARED = 256 * 1024 * 1024;

/** Tells the bytes just before `position` from others. */
export async function digestBefore(file: FileOutput, position: number): Promise<string> {
  const start = Math.max(position - DIGESTED, 0);
  return hash('sha1', await file.read(start, position - start));
}

/**
 * What a file holds past its checkpoint. It is cut off and written again, unless someone else added it.
 * Until that is known, a copy is kept.
 */
export class Surplus {
  private constructor(
    private readonly file: FileOutput,
    private readonly position: number,
    readonly copy: string,
  ) {}

  static async keep(file: FileOutput, position: number, folder: string): Promise<Surplus> {
    const copy = join(folder, `${basename(file.path)}.cut-${Date.now()}`);
    await pipeline(createReadStream(file.path, { start: position }), createWriteStream(copy));
    return new Surplus(file, position, copy);
  }

  /** Removes the copy if the file holds the same again by now, and says whether it does. */
  async discardIfRewritten(): Promise<boolean> {
    if (this.file.size - this.position > LARGEST_COMPARED) return false;
    const cut = await readFile(this.copy);
    let length = cut.length;
    // The end of a JSON array has moved on.
    while (length > 0 && '[]\n'.includes(String.fromCharCode(cut[length - 1]!))) length -= 1;
    const same = cut.subarray(0, length).equals(await this.file.read(this.position, length));
    if (same) await rm(this.copy);
    return same;
  }
}
