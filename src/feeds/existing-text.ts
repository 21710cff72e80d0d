/*
 * Reads and checks an existing text file before a feed appends to it. An error's message is a clause about the file,
 * such as "it is not UTF-8 text", which the caller puts after the feed's name.
 */
import { isUtf8 } from 'node:buffer';
import { TscrapyError } from '../base/errors/errors.js';
import { describeBinaryFormat, detectUtf16WithoutBom } from '../base/text/file-signature.js';
import { encodingOfBom } from '../http/encoding/encoding.js';
import type { OwnedFile } from './owned-file.js';

/** The number of bytes that are read from a file at a time. */
export const CHUNK_BYTES = 256 * 1024;

const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;
const FIRST_NON_ASCII_BYTE = 0x80;
/** A UTF-8 character has up to four bytes, so one that is cut off has up to three. */
const MAX_PARTIAL_CHARACTER_BYTES = 3;
const ZERO_BYTE_IN_FIRST_LINE = /^[^\r\n\0]*\0/;
const SAVE_AS_UTF8 = 'Feeds are UTF-8, so save it as that to add to it';

/** Yields the file's content in chunks. No chunk but the last ends inside a UTF-8 character. */
export async function* readChunks(file: OwnedFile): AsyncIterable<Buffer> {
  let position = 0;
  while (position < file.size) {
    const bytes = await file.read(position, Math.min(CHUNK_BYTES, file.size - position));
    // The file may have become shorter since it was opened. Several crawls can append to a JSON Lines file, and one
    // whose write fails truncates the file again.
    if (bytes.length === 0) return;
    const isLast = bytes.length < CHUNK_BYTES || position + bytes.length === file.size;
    const chunk = isLast ? bytes : trimPartialCharacter(bytes);
    yield chunk;
    position += chunk.length;
  }
}

/**
 * Checks that the entire file is UTF-8, and returns its first chunk as text. Appending to a file in another encoding
 * would mix the two. With `allowTruncatedLines`, a line may end inside a character, as it does when a process was
 * killed during a write.
 */
export async function checkUtf8AndReadStart(file: OwnedFile, { allowTruncatedLines = false } = {}): Promise<string> {
  let firstChunk = '';
  let position = 0;
  for await (const chunk of readChunks(file)) {
    if (position === 0) {
      checkSignature(chunk);
      firstChunk = chunk.toString();
    }
    const invalidLineAt = isUtf8(chunk) ? undefined : findInvalidLine(chunk, allowTruncatedLines);
    if (invalidLineAt !== undefined) {
      const line = await lineNumberAt(file, position + invalidLineAt);
      throw new TscrapyError(`it is not UTF-8 text, as line ${line} shows. ${SAVE_AS_UTF8}`);
    }
    position += chunk.length;
  }
  return firstChunk;
}

/**
 * Whether the file contains only white space. `firstChunk` is the text that `checkUtf8AndReadStart` has returned for
 * it. A larger file never counts as blank, since the rest of it is not looked at.
 */
export function isBlankFile(file: OwnedFile, firstChunk: string): boolean {
  return firstChunk.trim() === '' && file.size <= CHUNK_BYTES;
}

/**
 * Returns `lineEnd` if the file's last line is not terminated, and an empty string otherwise. The file must not be
 * empty.
 */
export async function missingLineEnd(file: OwnedFile, lineEnd: string): Promise<string> {
  const [lastByte] = await file.read(file.size - 1, 1);
  return lastByte === LINE_FEED || lastByte === CARRIAGE_RETURN ? '' : lineEnd;
}

/** Throws if the first bytes of a file show that it is binary or UTF-16. */
function checkSignature(firstBytes: Buffer): void {
  const kind = describeBinaryFormat(firstBytes);
  if (kind) throw new TscrapyError(`it is not UTF-8 text, but ${kind}`);
  const encoding = encodingOfBom(firstBytes) ?? detectUtf16WithoutBom(firstBytes) ?? 'utf-8';
  if (encoding !== 'utf-8') throw new TscrapyError(`it is not UTF-8 text, but UTF-16. ${SAVE_AS_UTF8}`);
  // A scraped value may contain a zero byte, so only the first line is checked for one.
  if (ZERO_BYTE_IN_FIRST_LINE.test(firstBytes.toString('latin1'))) {
    throw new TscrapyError('it is not UTF-8 text, but binary data');
  }
}

/** Removes the last UTF-8 character if its first byte announces more bytes than follow. */
function trimPartialCharacter(bytes: Buffer): Buffer {
  for (let bytesFromEnd = 1; bytesFromEnd <= Math.min(MAX_PARTIAL_CHARACTER_BYTES, bytes.length); bytesFromEnd++) {
    const byte = bytes[bytes.length - bytesFromEnd]!;
    if (byte < FIRST_NON_ASCII_BYTE) break;
    // The number of leading one bits in a character's first byte is its length. A continuation byte has a single
    // leading one bit, and is skipped.
    const length = Math.clz32(~(byte << 24));
    if (length > 1) return length > bytesFromEnd ? bytes.subarray(0, -bytesFromEnd) : bytes;
  }
  return bytes;
}

/** Returns the offset of the first line in `bytes` that is not valid UTF-8, if there is one. */
function findInvalidLine(bytes: Buffer, allowTruncatedLines: boolean): number | undefined {
  let start = 0;
  while (start < bytes.length) {
    const lineFeed = bytes.indexOf(LINE_FEED, start);
    const end = lineFeed < 0 ? bytes.length : lineFeed;
    const line = bytes.subarray(start, end);
    const checkedBytes = allowTruncatedLines ? trimPartialCharacter(line) : line;
    if (!isUtf8(checkedBytes)) return start;
    start = end + 1;
  }
  return undefined;
}

/** Returns the number of the line that contains the byte at `position`. The first line is 1. */
async function lineNumberAt(file: OwnedFile, position: number): Promise<number> {
  let line = 1;
  for (let start = 0; start < position; start += CHUNK_BYTES) {
    const bytes = await file.read(start, Math.min(CHUNK_BYTES, position - start));
    for (const byte of bytes) if (byte === LINE_FEED) line += 1;
  }
  return line;
}
