/** Names what a file is, if its first bytes show that it cannot be read as text. */
export function binaryKind(bytes: Buffer): string | undefined {
  const start = bytes.toString('latin1', 0, 4);
  if (start === 'PK\x03\x04') return 'a zip archive or a workbook';
  if (start === '\xd0\xcf\x11\xe0') return 'a workbook or another Office document';
  if (start.startsWith('\x1f\x8b')) return 'compressed with gzip';
  return start.includes('\0\0') ? 'UTF-32 or binary data' : undefined;
}

/** Recognizes UTF-16 without a byte order mark, by the zero byte of a first character that is ASCII. */
export function unmarkedUtf16(bytes: Buffer): string | undefined {
  if (bytes[1] === 0) return 'utf-16le';
  return bytes[0] === 0 ? 'utf-16be' : undefined;
}
