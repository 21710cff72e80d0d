// Tells whether a part of an HTTP/1.x response is well-formed, so that Node's parser reads it as a browser would. These
// checks only scan the text, which is decoded as Latin-1. The parsing is left to Node.
import { hasNoBody } from '../response-head.js';
import type { Framing } from './head.js';

const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
/** Any text without control characters, apart from tabs. */
const TEXT = String.raw`[\t\x20-\x7E\x80-\xFF]*`;
/** Captures the minor version and the status. */
const HEAD = new RegExp(String.raw`^HTTP/1\.([01]) ([1-9]\d\d)(?: ${TEXT})?\r\n(?:${TOKEN}:${TEXT}\r\n)*\r\n$`);
const FRAMING_HEADER = /\n(?:content-length|transfer-encoding):[^\r]*/gi;
const VALID_LENGTH = /^\ncontent-length: *(\d{1,15}) *$/i;
const VALID_CHUNKED = /^\ntransfer-encoding: *(?:[a-z-]+, *)*chunked *$/i;
/** The size in hexadecimal, and any extensions such as `;name=value`. */
const CHUNK_SIZE_LINE = new RegExp(String.raw`^[\da-fA-F]{1,13}(?:;${TOKEN}(?:=(?:${TOKEN}|"[ !#-[\]-~]*"))?)*\r\n$`);
const TRAILER_LINE = new RegExp(String.raw`^(?!content-length:|transfer-encoding:)${TOKEN}:${TEXT}\r\n$`, 'i');

/**
 * Returns the status and the framing of a well-formed head, which includes its final blank line. Returns `undefined` if
 * the head needs repair.
 */
export function scanHead(text: string, method: string): { status: number; framing: Framing } | undefined {
  const match = HEAD.exec(text);
  if (!match) return undefined;
  const status = Number(match[2]);
  const statedFraming = statedFramingOf(text, match[1] === '1');
  if (statedFraming === undefined) return undefined;
  if (!hasNoBody(status, method)) return { status, framing: statedFraming };

  // The heads of these responses describe a body that is not sent, and Node knows that.
  const mayDescribeBody = status >= 200 && (method === 'HEAD' || status === 304);
  // Node would read the body of a 205 without a length until the connection closes.
  const statesNoBody = statedFraming === 0 || (statedFraming === 'close' && status !== 205);
  return mayDescribeBody || statesNoBody ? { status, framing: 0 } : undefined;
}

/** Returns the framing that a head's headers state, or `undefined` if they are invalid or there are several. */
function statedFramingOf(text: string, isHttp11: boolean): Framing | undefined {
  const lines = text.match(FRAMING_HEADER);
  if (!lines) return 'close';
  if (lines.length > 1) return undefined;
  const length = VALID_LENGTH.exec(lines[0])?.[1];
  if (length !== undefined) return Number(length);
  return isHttp11 && VALID_CHUNKED.test(lines[0]) ? 'chunks' : undefined;
}

/** Whether a line, with its line break, is a valid start of a chunk. */
export function isChunkSizeLine(line: string): boolean {
  return CHUNK_SIZE_LINE.test(line);
}

/** Whether a line, with its line break, is a valid header after the last chunk. */
export function isTrailerLine(line: string): boolean {
  return TRAILER_LINE.test(line);
}
