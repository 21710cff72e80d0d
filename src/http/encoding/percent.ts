// Percent-encoding, byte by byte. Bytes are represented as a "byte string": a Latin-1 string with one character for
// each byte. That keeps `%E9` and `%E8` distinct, although neither is valid UTF-8.

/** Matches any character outside ASCII. */
export const NON_ASCII = /[\u0080-\uffff]/;

/** Returns the UTF-8 encoding of `text` as a byte string. */
export function utf8Bytes(text: string): string {
  return NON_ASCII.test(text) ? Buffer.from(text).toString('latin1') : text;
}

/**
 * Returns a header's value as a byte string. Received headers are read as Latin-1, so a value that fits Latin-1 is kept
 * as it is, and is sent back in the same bytes. Any other value is encoded as UTF-8.
 */
export const headerBytes = (value: string): string => (/[\u0100-\uffff]/.test(value) ? utf8Bytes(value) : value);

/** Percent-encodes each byte that matches `unsafe`, which must have the `g` flag. */
export function escapeBytes(bytes: string, unsafe: RegExp): string {
  return bytes.replace(unsafe, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);
}

/** Percent-encodes the non-ASCII bytes of a byte string. */
export function escapeHighBytes(bytes: string): string {
  return escapeBytes(bytes, /[\x80-\xff]/g);
}

/** Decodes percent escapes, and returns a byte string. */
export function unescapeBytes(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

/** Decodes a percent-encoded ASCII string, such as the user name or password of a URL, to its bytes. */
export const unescapeToBuffer = (text: string): Buffer => Buffer.from(unescapeBytes(text), 'latin1');
