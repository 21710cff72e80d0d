// The rules by which browsers read the head of an HTTP/1.x response. `ResponseRepairer` applies them to a head that
// Node's parser would reject.
import { isBlankAt, trimBlanks, type Headers } from '../../../http/headers/headers.js';
import { contentLengthOf, hasNoBody, headersFromList } from '../response-head.js';

/** The head of a response: its status line and headers. */
export interface ResponseHead {
  readonly status: number;
  readonly headers: Headers;
  /** Whether the response is in HTTP/1.1 or a later version. */
  readonly isHttp11: boolean;
}

/** How the end of a body is found: after that number of bytes, at its last chunk, or when the connection closes. */
export type Framing = number | 'chunks' | 'close';

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const FRAMING_HEADER_NAME = /^(?:content-length|transfer-encoding)$/i;
const CONTROL_CHARACTER = /[^\t\x20-\x7E\x80-\xFF]/g;
/** Stands in for a status that Node's parser would not take for that of a response. */
const INVALID_STATUS = 999;
const STATUS_CODE = /^[^ ]* +(\d{1,9})/;
const HTTP_1_1_OR_LATER = /^http\/(?:1\.[1-9]|[2-9])/i;

/**
 * Parses a head that was decoded as Latin-1. As in Chromium, invalid lines are skipped, and a missing status means 200.
 */
export function parseHead(text: string): ResponseHead {
  const lines = text.split(/[\r\n]+/);
  const [statusLine = ''] = lines;
  const namesAndValues: string[] = [];
  for (let index = 1; index < lines.length; index++) {
    const line = lines[index]!;
    const colon = line.indexOf(':');
    if (colon < 1 || isBlankAt(line, 0)) continue;
    let value = line.slice(colon + 1);
    // A line that starts with a space or a tab continues the previous header.
    while (isBlankAt(lines[index + 1] ?? '', 0)) {
      index++;
      value += ` ${trimBlanks(lines[index]!)}`;
    }
    const name = trimBlanks(line.slice(0, colon));
    if (HEADER_NAME.test(name)) namesAndValues.push(name, trimBlanks(value));
  }
  return {
    status: Number(STATUS_CODE.exec(statusLine)?.[1] ?? 200),
    headers: headersFromList(namesAndValues),
    isHttp11: HTTP_1_1_OR_LATER.test(statusLine),
  };
}

/** Writes a head in a form that Node's parser accepts, with `framing` as the only statement of where its body ends. */
export function formatHead({ status, headers, isHttp11 }: ResponseHead, framing: Framing): Buffer {
  const validStatus = status >= 200 && status <= 999 ? status : INVALID_STATUS;
  let text = `HTTP/1.${isHttp11 ? 1 : 0} ${validStatus} \r\n`;
  for (const [name, values] of headers) {
    if (FRAMING_HEADER_NAME.test(name)) continue;
    for (const value of values) text += `${name}: ${value.replace(CONTROL_CHARACTER, ' ')}\r\n`;
  }
  if (framing === 'chunks') text += 'Transfer-Encoding: chunked\r\n';
  else if (framing !== 'close') text += `Content-Length: ${framing}\r\n`;
  return Buffer.from(`${text}\r\n`, 'latin1');
}

/** Returns how the body of a response to `method` is delimited. */
export function framingOf({ status, headers, isHttp11 }: ResponseHead, method: string): Framing {
  if (hasNoBody(status, method)) return 0;
  if (isHttp11 && headers.members('Transfer-Encoding').includes('chunked')) return 'chunks';
  return contentLengthOf(headers) ?? 'close';
}

/**
 * Whether the connection can carry another request after this response. It cannot if the framing is ambiguous, because
 * the server and the client might disagree on where the next response starts.
 */
export function canReuseConnection(
  { headers, isHttp11 }: ResponseHead,
  framing: Framing,
  throughProxy: boolean,
): boolean {
  const isAmbiguous = framing === 'chunks' ? headers.has('Content-Length') : headers.has('Transfer-Encoding');
  if (framing === 'close' || isAmbiguous) return false;
  const connection = headers.members('Connection');
  if (connection.includes('close')) return false;
  // Some proxies, tinyproxy among them, close after each response without saying so.
  if (throughProxy) return [...connection, ...headers.members('Proxy-Connection')].includes('keep-alive');
  return isHttp11 || connection.includes('keep-alive');
}
