/** Percent-encoding byte by byte. Bytes are held as Latin-1 text, so `%E9` and `%E8` stay apart though neither is UTF-8. */

export const NON_ASCII = /[\u0080-\uffff]/;

export function utf8Bytes(text: string): string {
  return NON_ASCII.test(text) ? Buffer.from(text).toString('latin1') : text;
}

/** A header's value as bytes. What came in a header was read as Latin-1, and goes back in the very same bytes. */
export const headerBytes = (value: string): string => (/[\u0100-\uffff]/.test(value) ? utf8Bytes(value) : value);

/** `unsafe` must be a global pattern. */
export function escapeBytes(bytes: string, unsafe: RegExp): string {
  return bytes.replace(unsafe, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);
}

export function escapeHighBytes(bytes: string): string {
  return escapeBytes(bytes, /[\x80-\xff]/g);
}

export function unescapeBytes(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

/** The bytes that a URL's user name or password stands for. */
export const unescapeToBuffer = (text: string): Buffer => Buffer.from(unescapeBytes(text), 'latin1');
