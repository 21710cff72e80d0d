// What HTTP/1.1 and HTTP/2 have in common in reading the head of a response.
import { Headers } from '../../http/headers/headers.js';

/** `Headers` compares each new name with all earlier names, so the time grows with the square of their number. */
const MAX_HEADER_NAMES = 1000;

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

/** Builds the headers from a list in which names and values alternate. It leaves out the pseudo-headers of HTTP/2. */
export function headersFromList(list: readonly string[]): Headers {
  if (list.length > 2 * MAX_HEADER_NAMES) {
    const names = new Set(list.filter((_, index) => index % 2 === 0));
    if (names.size > MAX_HEADER_NAMES) {
      throw new WireError('BAD_RESPONSE', `its head has more than ${MAX_HEADER_NAMES} different headers`);
    }
  }
  const headers = new Headers();
  for (let index = 0; index < list.length; index += 2) {
    const name = list[index]!;
    if (!name.startsWith(':')) headers.append(name, list[index + 1]!);
  }
  return headers;
}

/** Whether a response has no body, whatever its headers say. */
export function hasNoBody(status: number, method: string): boolean {
  const isInterim = status >= 100 && status < 200;
  return method === 'HEAD' || isInterim || status === 204 || status === 205 || status === 304;
}

/** Returns the Content-Length if it is a valid number. Throws if the response states different lengths. */
export function contentLengthOf(headers: Headers): number | undefined {
  const [first, ...others] = headers.members('Content-Length');
  if (others.some((other) => other !== first)) throw new WireError('BAD_RESPONSE', 'it states two different lengths');
  return first !== undefined && /^\d{1,15}$/.test(first) ? Number(first) : undefined;
}

const REDIRECT_STATUSES = new Set([301, 302, 303, 307, 308]);

/** Returns the Location header of a redirect as it is written, or `undefined` if the response is not a redirect. */
export function redirectLocationOf({ status, headers }: { status: number; headers: Headers }): string | undefined {
  return REDIRECT_STATUSES.has(status) ? headers.getAll('Location').find(Boolean) : undefined;
}
