/** Reads a text file that a feed is about to add to. */
import { isUtf8 } from 'node:buffer';
import { TscrapyError } from '../base/errors/errors.js';
import { binaryKind, unmarkedUtf16 } from '../base/text/file-signature.js';
import { encodingOfBom } from '../http/encoding/encoding.js';
import type { FileOutput } from './owned-file.js';

/** How much of a file is read at a time. */
export const WINDOW = 256 * 1024;

const LINE_FEED = 0x0a;
const SAVE_AS_UTF8 = 'Feeds are UTF-8, so save it as that to add to it';

/** The whole file, in pieces that end between UTF-8 characters. */
export async function* piecesOf(file: FileOutput): AsyncIterable<Buffer> {
  let position = 0;
  while (position < file.size) {
    const bytes = await file.read(position, Math.min(WINDOW, file.size - position));
    // Another writer of a shared file may have taken back a failed write since the file was opened.
    if (bytes.length === 0) return;
    const isLast = bytes.length < WINDOW || position + bytes.length === file.size;
    const piece = isLast ? bytes : withoutCutCharacter(bytes);
    yield piece;
    position += piece.length;
  }
}

/**
 * Returns the start of the file as text, and throws unless all of the file is UTF-8: adding to any other encoding
 * would mix two. With `mayBeCut`, a line may end inside a character, as it does after a write that a kill cut short.
 */
export async function readStart(file: FileOutput, { mayBeCut = false } = {}): Promise<string> {
  let start = '';
  let position = 0;
  for await (const piece of piecesOf(file)) {
    if (position === 0) {
      checkSignature(piece);
      start = piece.toString();
    }
    const badLineAt = isUtf8(piece) ? undefined : startOfBadLine(piece, mayBeCut);
    if (badLineAt !== undefined) {
      const line = await lineAt(file, position + badLineAt);
      throw new TscrapyError(`it is not UTF-8 text, as line ${line} shows. ${SAVE_AS_UTF8}`);
    }
    position += piece.length;
  }
  return start;
}

/** The line end that a file's last line lacks, if it does. */
export async function missingLineEnd(file: FileOutput, lineEnd: string): Promise<string> {
  const [last] = await file.read(file.size - 1, 1);
  return last === LINE_FEED || last === 0x0d ? '' : lineEnd;
}

function checkSignature(start: Buffer): void {
  const kind = binaryKind(start);
  if (kind) throw new TscrapyError(`it is not UTF-8 text, but ${kind}`);
  const encoding = encodingOfBom(start) ?? unmarkedUtf16(start) ?? 'utf-8';
  if (encoding !== 'utf-8') throw new TscrapyError(`it is not UTF-8 text, but UTF-16. ${SAVE_AS_UTF8}`);
  // A scraped value may hold a zero byte, so only the first line is judged.
  if (/^[^\r\n\0]*\0/.test(start.toString('latin1'))) throw new TscrapyError('it is not UTF-8 text, but binary data');
}

/** Drops the last character if its first byte announces more bytes than follow. */
function withoutCutCharacter(bytes: Buffer): Buffer {
  for (let present = 1; present <= Math.min(3, bytes.length); present++) {
    const byte = bytes[bytes.length - present]!;
    if (byte < 0x80) break;
    // The number of leading one bits is the character's length. A continuation byte has a single one.
    const length = Math.clz32(~(byte << 24));
    if (length > 1) return length > present ? bytes.subarray(0, -present) : bytes;
  }
  return bytes;
}

function startOfBadLine(bytes: Buffer, mayBeCut: boolean): number | undefined {
  let start = 0;
  while (start < bytes.length) {
    const lineFeed = bytes.indexOf(LINE_FEED, start);
    const end = lineFeed < 0 ? bytes.length : lineFeed;
    const line = bytes.subarray(start, end);
    if (!isUtf8(mayBeCut ? withoutCutCharacter(line) : line)) return start;
    start = end + 1;
  }
  return undefined;
}

/** The number of the line that holds the byte at `position`. */
async function lineAt(file: FileOutput, position: number): Promise<number> {
  let line = 1;
  for (let start = 0; start < position; start += WINDOW) {
    const bytes = await file.read(start, Math.min(WINDOW, position - start));
    for (const byte of bytes) if (byte === LINE_FEED) line += 1;
  }
  return line;
}
