/** The bytes from `start` up to, but not including, `end`. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
}

/**
 * Returns the part of a body of `size` bytes that a request's Range header asks for (RFC 9110, section 14).
 * `undefined` means the whole body, as it does for several ranges or a malformed header.
 */
export function requestedRange(headers: Headers, size: number): ByteRange | 'unsatisfiable' | undefined {
  // The service sends no ETag or Last-Modified, so no If-Range can match.
  if (headers.has('If-Range')) return undefined;
  const match = /^bytes=\s*(\d*)-(\d*)$/i.exec(headers.get('Range') ?? '');
  if (!match) return undefined;
  const [, first = '', last = ''] = match;

  // `bytes=-N` asks for the last N bytes.
  if (first === '') {
    if (last === '') return undefined;
    if (Number(last) === 0) return 'unsatisfiable';
    // Content-Range cannot describe the end of an empty body.
    if (size === 0) return undefined;
    return { start: Math.max(size - Number(last), 0), end: size };
  }

  const start = Number(first);
  if (last !== '' && Number(last) < start) return undefined;
  if (start >= size) return 'unsatisfiable';
  return { start, end: last === '' ? size : Math.min(Number(last) + 1, size) };
}
