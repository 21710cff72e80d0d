import { Headers, isBlankAt, trimBlanks } from '../../../http/headers/headers.js';

/** A response's status line and headers. */
export interface Head {
  readonly status: number;
  readonly headers: Headers;
  /** HTTP/1.1 or later. */
  readonly modern: boolean;
}

/** Where a body ends: after so many bytes, with its last chunk, or with the connection. */
export type Framing = number | 'chunks' | 'close';

/** Bytes that no browser takes for a response. The code is that of the `DownloadError`. */
export class WireError extends Error {
  constructor(
    readonly code: 'BAD_RESPONSE' | 'HEAD_TOO_LARGE',
    message: string,
  ) {
    super(message);
  }
}

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
/** Each new name is compared with all before it. */
const MOST_NAMES = 1000;
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** Reads a head, given as Latin-1, as Chromium does: a line that makes no sense is passed over. */
export function parseHead(text: string): Head {
  const lines = text.split(/[\r\n]+/);
  const [statusLine = ''] = lines;
  const headers = new Headers();
  if (lines.length > MOST_NAMES && new Set(lines.map((line) => line.split(':', 1)[0])).size > MOST_NAMES) {
    throw new WireError('BAD_RESPONSE', `its head has more than ${MOST_NAMES} different headers`);
  }
  for (let at = 1; at < lines.length; at++) {
    const line = lines[at]!;
    const colon = line.indexOf(':');
    if (colon < 1 || isBlankAt(line, 0)) continue;
    let value = line.slice(colon + 1);
    while (isBlankAt(lines[at + 1] ?? '', 0)) value += ` ${trimBlanks(lines[++at]!)}`;
    const name = trimBlanks(line.slice(0, colon));
    if (TOKEN.test(name)) headers.append(name, trimBlanks(value));
  }
  return {
    status: Number(/^[^ ]* +(\d{1,9})/.exec(statusLine)?.[1] ?? 200),
    headers,
    modern: /^http\/(?:1\.[1-9]|[2-9])/i.test(statusLine),
  };
}

/** Where a redirect leads, as it is written. */
export function locationOf({ status, headers }: Pick<Head, 'status' | 'headers'>): string | undefined {
  return REDIRECTS.has(status) ? headers.getAll('Location').find(Boolean) : undefined;
}

export function framingOf({ status, headers, modern }: Head, method: string): Framing {
  if (method === 'HEAD' || status === 204 || status === 205 || status === 304) return 0;
  if (modern && headers.members('Transfer-Encoding').includes('chunked')) return 'chunks';
  return statedLength(headers) ?? 'close';
}

/** The Content-Length, if it is a number. */
export function statedLength(headers: Headers): number | undefined {
  const [first, ...others] = headers.members('Content-Length');
  if (others.some((other) => other !== first)) throw new WireError('BAD_RESPONSE', 'it states two different lengths');
  return first !== undefined && /^\d{1,15}$/.test(first) ? Number(first) : undefined;
}

/** Whether the connection may take another request. It never does after framing that two readers could differ on. */
export function keepsAlive({ headers, modern }: Head, framing: Framing, throughProxy: boolean): boolean {
  const isDoubtful = framing === 'chunks' ? headers.has('Content-Length') : headers.has('Transfer-Encoding');
  if (framing === 'close' || isDoubtful) return false;
  const said = headers.members('Connection');
  if (said.includes('close')) return false;
  // Some proxies, tinyproxy among them, close after each response without saying so.
  if (throughProxy) return [...said, ...headers.members('Proxy-Connection')].includes('keep-alive');
  return modern || said.includes('keep-alive');
}
