import { hash } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { readdir, readFile, rm, stat } from 'node:fs/promises';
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

const copyPrefix = ({ path }: FileOutput): string => `${basename(path)}.${hash('sha1', path).slice(0, 6)}.cut-at-`;

/** What a file holds past its checkpoint is cut off and written again. Someone else may have added it, hence a copy. */
export async function copySurplus(file: FileOutput, position: number, folder: string): Promise<void> {
  const copy = join(folder, `${copyPrefix(file)}${position}.${Date.now()}`);
  await pipeline(createReadStream(file.path, { start: position }), createWriteStream(copy));
}

/** Removes the copies whose content the file holds again by now, and gives the others. */
export async function pruneCopies(file: FileOutput, folder: string): Promise<string[]> {
  const [prefix, foreign] = [copyPrefix(file), [] as string[]];
  for (const name of (await readdir(folder)).filter((other) => other.startsWith(prefix))) {
    const copy = join(folder, name);
    if (await isRewritten(copy, file, parseInt(name.slice(prefix.length)))) await rm(copy);
    else foreign.push(copy);
  }
  return foreign;
}

async function isRewritten(copy: string, file: FileOutput, position: number): Promise<boolean> {
  if ((await stat(copy)).size > LARGEST_COMPARED) return false;
  const cut = await readFile(copy);
  let length = cut.length;
  // The end of a JSON array has moved on.
  while (length > 0 && '[]\n'.includes(String.fromCharCode(cut[length - 1]!))) length -= 1;
  return cut.subarray(0, length).equals(await file.read(position, length));
}
