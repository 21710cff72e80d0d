import { createReadStream, createWriteStream } from 'node:fs';
import { chmod, realpath, rename, rm, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { CsvSplitter, type CsvRow } from '../../../base/text/csv-splitter.js';

export interface Widening {
  readonly delimiter: string;
  /** How many rows precede the header. */
  readonly rowsAbove: number;
  /** The text to add to the end of the header, which starts with a delimiter. */
  readonly newHeadings: string;
  /** The number of columns afterwards. */
  readonly width: number;
}

/** A text with one character for each of its bytes in UTF-8. */
const asBytes = (text: string): string => Buffer.from(text).toString('latin1');
const BOM_BYTES = asBytes('\ufeff');

/**
 * Adds columns to a CSV file, by way of a copy that then replaces it. The new headings and empty cells go at the ends
 * of the rows. The file is never decoded, so every byte that it had stays as it was, whatever its quoting.
 */
export async function widenFile(path: string, widening: Widening): Promise<void> {
  const target = await realpath(path);
  const draft = `${target}.widened`;
  const { mode } = await stat(target);
  try {
    await pipeline(
      createReadStream(target, 'latin1'),
      (pieces: AsyncIterable<string>) => widen(pieces, widening),
      createWriteStream(draft, { mode, flush: true }),
    );
    // The umask has taken bits away.
    await chmod(draft, mode);
    await rename(draft, target);
  } finally {
    await rm(draft, { force: true });
  }
}

async function* widen(pieces: AsyncIterable<string>, widening: Widening): AsyncIterable<Buffer> {
  const delimiter = asBytes(widening.delimiter);
  const splitter = new CsvSplitter(delimiter);
  let index = 0;
  const additionTo = (row: CsvRow): string => {
    if (index === widening.rowsAbove) return asBytes(widening.newHeadings);
    // Readers skip a blank line, but not a row of empty cells.
    if (index < widening.rowsAbove || (row.cells.length === 1 && /^[ \t]*$/.test(row.text))) return '';
    return delimiter.repeat(Math.max(widening.width - row.cells.length, 0));
  };
  const widened = (rows: readonly CsvRow[]): Buffer => {
    let text = '';
    for (const row of rows) {
      text += row.text + additionTo(row) + row.lineEnd;
      index += 1;
    }
    return Buffer.from(text, 'latin1');
  };

  let isFirst = true;
  for await (const piece of pieces) {
    // After a byte order mark, the quote of the first heading would not be at the start of its cell.
    const bom = isFirst && piece.startsWith(BOM_BYTES) ? BOM_BYTES : '';
    isFirst = false;
    if (bom) yield Buffer.from(bom, 'latin1');
    yield widened(splitter.push(piece.slice(bom.length)));
  }
  yield widened(splitter.end());
}
