import { Headers, isBlankAt, trimBlanks } from '../../../http/headers/headers.js';

// The rules for the head of an HTTP/1.x response. tscrapy parses responses from the socket itself (`ResponseReader`),
// because Node's parser rejects many that browsers accept.

/** The head of a response: its status line and headers. */
export interface ResponseHead {
  readonly status: number;
  readonly headers: Headers;
  /** Whether the response is in HTTP/1.1 or a later version. */
  readonly isHttp11: boolean;
}

/** How the end of a body is found: after that number of bytes, at its last chunk, or when the connection closes. */
export type Framing = number | 'chunks' | 'close';

/**
 * The server sent bytes that no browser would accept as a response. `code` becomes that of the `DownloadError`, whose
 * message quotes this one. The message is therefore a clause, in which "it" is the response.
 */
export class WireError extends Error {
  constructor(
    readonly code: 'BAD_RESPONSE' | 'HEAD_TOO_LARGE',
    message: string,
  ) {
    super(message);
  }
}

const REDIRECT_STATUSES = new Set([301, 302, 303, 307, 308]);
/** `Headers` compares each new name with all earlier names, so the time grows with the square of their number. */
const MAX_HEADER_NAMES = 1000;
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const STATUS_CODE = /^[^ ]* +(\d{1,9})/;
const HTTP_1_1_OR_LATER = /^http\/(?:1\.[1-9]|[2-9])/i;

/**
 * Parses a head that was decoded as Latin-1. As in Chromium, invalid lines are skipped, and a missing status means 200.
 */
export function parseHead(text: string): ResponseHead {
  const lines = text.split(/[\r\n]+/);
  const [statusLine = ''] = lines;
  const headers = new Headers();
  if (lines.length > MAX_HEADER_NAMES && new Set(lines.map((line) => line.split(':', 1)[0])).size > MAX_HEADER_NAMES) {
    throw new WireError('BAD_RESPONSE', `its head has more than ${MAX_HEADER_NAMES} different headers`);
  }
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
    if (HEADER_NAME.test(name)) headers.append(name, trimBlanks(value));
  }
  return {
    status: Number(STATUS_CODE.exec(statusLine)?.[1] ?? 200),
    headers,
    isHttp11: HTTP_1_1_OR_LATER.test(statusLine),
  };
}

/** Returns the Location header of a redirect as it is written, or `undefined` if the response is not a redirect. */
export function redirectLocationOf({ status, headers }: Pick<ResponseHead, 'status' | 'headers'>): string | undefined {
  return REDIRECT_STATUSES.has(status) ? headers.getAll('Location').find(Boolean) : undefined;
}

/** Returns how the body of a response to `method` is delimited. */
export function framingOf({ status, headers, isHttp11 }: ResponseHead, method: string): Framing {
  if (method === 'HEAD' || status === 204 || status === 205 || status === 304) return 0;
  if (isHttp11 && headers.members('Transfer-Encoding').includes('chunked')) return 'chunks';
  return contentLengthOf(headers) ?? 'close';
}

/** Returns the Content-Length if it is a valid number. Throws if the response states different lengths. */
export function contentLengthOf(headers: Headers): number | undefined {
  const [first, ...others] = headers.members('Content-Length');
  if (others.some((other) => other !== first)) throw new WireError('BAD_RESPONSE', 'it states two different lengths');
  return first !== undefined && /^\d{1,15}$/.test(first) ? Number(first) : undefined;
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
