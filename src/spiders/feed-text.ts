import { constants, isUtf8 } from 'node:buffer';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import type { CrawlerContext } from '../api/context.js';
import { describeValue, errorCode, toError, TscrapyError } from '../base/errors/errors.js';
import { binaryKind, unmarkedUtf16 } from '../base/text/file-signature.js';
import { isGzip } from '../downloader/body/content-codings.js';
import { SizeLimit } from '../downloader/body/size-limit.js';
import { createTextDecoder, encodingNamed, encodingOfBom } from '../http/encoding/encoding.js';
import { contentTypeOf } from '../http/headers/content-type.js';
import type { Response } from '../http/response.js';

const CHUNK = 64 * 1024;

export interface Decoding {
  /** What the spider states. Only a byte order mark wins over it. */
  readonly encoding?: string;
  /** Read bytes that fit no known encoding as windows-1252, in place of an error. */
  readonly lenient?: boolean;
}

/** The text of a feed or a sitemap, in pieces. gzip is found by its bytes, since names and headers often lie. */
export async function feedText(
  crawler: CrawlerContext,
  response: Response,
  decoding: Decoding,
): Promise<Generator<string, void>> {
  const bytes = await unzip(crawler, response);
  return pieces(bytes, findEncoding(bytes, response, decoding));
}

async function unzip(crawler: CrawlerContext, { body, request }: Response): Promise<Buffer> {
  if (!isGzip(body)) return body;
  const limit = new SizeLimit(crawler, request);
  try {
    return await promisify(gunzip)(body, { maxOutputLength: Math.min(limit.maxBytes, constants.MAX_LENGTH) });
  } catch (cause) {
    if (errorCode(cause) === 'ERR_BUFFER_TOO_LARGE') throw limit.tooLargeError('its decompressed body');
    throw new TscrapyError(`its body is not valid gzip (${toError(cause).message}).`, { cause });
  }
}

export function checkEncoding(label: string): string {
  const encoding = encodingNamed(label);
  if (encoding) return encoding;
  throw new TscrapyError(`There is no encoding ${describeValue(label)}. Write one such as windows-1252.`);
}

function findEncoding(bytes: Buffer, { headers }: Response, { encoding, lenient }: Decoding): string {
  const start = bytes.toString('latin1', 0, 1024);
  const kind = binaryKind(bytes);
  if (kind) throw new TscrapyError(`it is ${kind}, which cannot be read as text.`);
  const sure = encodingOfBom(bytes) ?? (encoding ? checkEncoding(encoding) : unmarkedUtf16(bytes));
  const declared = [contentTypeOf(headers).charset, /^\s*<\?xml[^>]*?encoding\s*=\s*["']([^"']+)/.exec(start)?.[1]].map(
    encodingNamed,
  );
  // Text that is UTF-16 has shown it by now, whatever it declares.
  const candidates = sure ? [sure] : [...declared.filter((name) => !name?.startsWith('utf-16')), 'utf-8'];
  const found = candidates.find((name) => name && (name !== 'utf-8' || isUtf8(bytes)));
  if (found || lenient) return found ?? sure ?? 'windows-1252';
  throw new TscrapyError(
    `line ${firstBadLine(bytes)} is not UTF-8, and no other encoding is declared. Set the spider's encoding, such as 'windows-1252'.`,
  );
}

function firstBadLine(bytes: Buffer): number {
  for (let [line, start] = [1, 0]; ; line++) {
    const end = bytes.indexOf(0x0a, start);
    if (end < 0 || !isUtf8(bytes.subarray(start, end))) return line;
    start = end + 1;
  }
}

function* pieces(bytes: Buffer, encoding: string): Generator<string, void> {
  if (encoding === 'replacement') {
    throw new TscrapyError('it is in an encoding that browsers refuse, such as ISO-2022-KR.');
  }
  const decoder = createTextDecoder(encoding);
  for (let at = 0; at < bytes.length; at += CHUNK) {
    yield decoder.decode(bytes.subarray(at, at + CHUNK), { stream: true });
  }
  const rest = decoder.decode();
  if (rest) yield rest;
}

/** Looks at the first piece without using it up. */
export function peek(text: Generator<string, void>): [start: string, all: Iterable<string>] {
  const start = text.next().value ?? '';
  function* all(): Iterable<string> {
    yield start;
    yield* text;
  }
  return [start, all()];
}
