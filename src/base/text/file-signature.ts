/**
 * Describes a file for an error message if its first bytes show that it is not text, and otherwise returns `undefined`.
 */
export function describeBinaryFormat(bytes: Buffer): string | undefined {
  const start = bytes.toString('latin1', 0, 4);
  if (start === 'PK\x03\x04') return 'a zip archive or a workbook';
  if (start === '\xd0\xcf\x11\xe0') return 'a workbook or another Office document';
  if (start.startsWith('\x1f\x8b')) return 'compressed with gzip';
  return start.includes('\0\0') ? 'UTF-32 or binary data' : undefined;
}

/**
 * Recognizes UTF-16 that has no byte order mark, and returns its encoding. If the first character is ASCII, one of its
 * two bytes is zero, and that byte's position shows the byte order.
 */
export function detectUtf16WithoutBom(bytes: Buffer): string | undefined {
  if (bytes[1] === 0) return 'utf-16le';
  return bytes[0] === 0 ? 'utf-16be' : undefined;
}
