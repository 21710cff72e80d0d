// Decodes the body of a feed (a downloaded XML or CSV file of records) or of a sitemap. The error messages that start
// with "it", "its" or "line" are clauses about the file, which the caller reports after the file's URL or name.
import { constants, isUtf8 } from 'node:buffer';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import type { CrawlerContext } from '../api/context.js';
import { describeValue, errorCode, toError, TscrapyError } from '../base/errors/errors.js';
import { describeBinaryFormat, detectUtf16WithoutBom } from '../base/text/file-signature.js';
import { isGzip } from '../downloader/body/content-codings.js';
import { SizeLimit } from '../downloader/body/size-limit.js';
import { createTextDecoder, encodingNamed, encodingOfBom } from '../http/encoding/encoding.js';
import { contentTypeOf } from '../http/headers/content-type.js';
import type { Response } from '../http/response.js';

const CHUNK_BYTES = 64 * 1024;
const DECLARATION_BYTES = 1024;
const XML_ENCODING = /^\s*<\?xml[^>]*?encoding\s*=\s*["']([^"']+)/;
const LINE_FEED = 0x0a;

/** How `readFeedText` decodes a body. */
export interface FeedDecodingOptions {
  /** The encoding that the spider names. Only a byte order mark takes precedence over it. */
  readonly encoding?: string;
  /**
   * Do not throw for a body that is not valid UTF-8 and declares no other encoding. It is then decoded as windows-1252,
   * or as UTF-8 with replacement characters if a byte order mark or `encoding` says UTF-8.
   */
  readonly lenient?: boolean;
}

/**
 * Returns the text of a feed or a sitemap in chunks, so that a large file never becomes one string. A gzip file is
 * recognized by its bytes, because file names and headers are often wrong.
 */
export async function readFeedText(
  crawler: CrawlerContext,
  response: Response,
  options: FeedDecodingOptions,
): Promise<Generator<string, void>> {
  const bytes = await gunzipIfNeeded(crawler, response);
  return decodeInChunks(bytes, findFeedEncoding(bytes, response, options));
}

async function gunzipIfNeeded(crawler: CrawlerContext, { body, request }: Response): Promise<Buffer> {
  if (!isGzip(body)) return body;
  const limit = new SizeLimit(crawler, request);
  try {
    return await promisify(gunzip)(body, { maxOutputLength: Math.min(limit.maxBytes, constants.MAX_LENGTH) });
  } catch (cause) {
    if (errorCode(cause) === 'ERR_BUFFER_TOO_LARGE') throw limit.tooLargeError('its decompressed body');
    throw new TscrapyError(`its body is not valid gzip (${toError(cause).message}).`, { cause });
  }
}

/** Returns the WHATWG name for an encoding's label, or throws if the label is unknown. */
export function checkEncoding(label: string): string {
  const encoding = encodingNamed(label);
  if (encoding) return encoding;
  throw new TscrapyError(`There is no encoding ${describeValue(label)}. Write one such as windows-1252.`);
}

/**
 * Returns the encoding of a body. A byte order mark decides, or else the spider's `encoding`, or else bytes that look
 * like UTF-16. Any of these overrides what the file declares. Otherwise the candidates are the header's charset, the
 * XML declaration and UTF-8, in that order.
 */
function findFeedEncoding(bytes: Buffer, { headers }: Response, { encoding, lenient }: FeedDecodingOptions): string {
  const kind = describeBinaryFormat(bytes);
  if (kind) throw new TscrapyError(`it is ${kind}, which cannot be read as text.`);
  const overriding = encodingOfBom(bytes) ?? (encoding ? checkEncoding(encoding) : detectUtf16WithoutBom(bytes));
  const xmlLabel = XML_ENCODING.exec(bytes.toString('latin1', 0, DECLARATION_BYTES))?.[1];
  const declared = [contentTypeOf(headers).charset, xmlLabel].map(encodingNamed);
  // Real UTF-16 has been recognized by now, so a declaration of UTF-16 is wrong.
  const candidates = overriding ? [overriding] : [...declared.filter((name) => !name?.startsWith('utf-16')), 'utf-8'];
  // UTF-8 is the only candidate that can be verified, and is rejected if the bytes are invalid. Any other is trusted.
  const found = candidates.find((name) => name && (name !== 'utf-8' || isUtf8(bytes)));
  if (found) return found;
  // Only UTF-8 can have been rejected, so `overriding` is either UTF-8 or unset here.
  if (lenient) return overriding ?? 'windows-1252';
  throw new TscrapyError(
    `line ${firstNonUtf8Line(bytes)} is not UTF-8, and no other encoding is declared. Set the spider's encoding, such as 'windows-1252'.`,
  );
}

function firstNonUtf8Line(bytes: Buffer): number {
  let start = 0;
  for (let line = 1; ; line++) {
    const end = bytes.indexOf(LINE_FEED, start);
    if (end < 0 || !isUtf8(bytes.subarray(start, end))) return line;
    start = end + 1;
  }
}

function* decodeInChunks(bytes: Buffer, encoding: string): Generator<string, void> {
  // `replacement` is the WHATWG standard's name for the encodings that browsers refuse to decode. This is a generator,
  // so the error is thrown when the first chunk is read.
  if (encoding === 'replacement') {
    throw new TscrapyError('it is in an encoding that browsers refuse, such as ISO-2022-KR.');
  }
  const decoder = createTextDecoder(encoding);
  for (let offset = 0; offset < bytes.length; offset += CHUNK_BYTES) {
    yield decoder.decode(bytes.subarray(offset, offset + CHUNK_BYTES), { stream: true });
  }
  const rest = decoder.decode();
  if (rest) yield rest;
}

/** Returns the first chunk of a text, and an iterable of all its chunks, including the first. */
export function peek(text: Generator<string, void>): [start: string, all: Iterable<string>] {
  const start = text.next().value ?? '';
  function* all(): Iterable<string> {
    yield start;
    yield* text;
  }
  return [start, all()];
}
