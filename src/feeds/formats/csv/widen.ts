import { createReadStream, createWriteStream } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { writeAtomically } from '../../../base/storage/atomic-file.js';
import { CsvSplitter, type CsvRow } from '../../../base/text/csv-splitter.js';

/** Describes the columns to add to a CSV file. */
export interface NewColumns {
  readonly delimiter: string;
  /** The number of rows above the header, which are left as they are. */
  readonly rowsAbove: number;
  /** The text to append to the header. It starts with a delimiter. */
  readonly newHeadings: string;
  /** The number of columns that the file has afterwards. */
  readonly columnCount: number;
}

/** Returns a string with one character for each UTF-8 byte of `text`, which is how the file is read here. */
const toByteString = (text: string): string => Buffer.from(text).toString('latin1');
const BOM_BYTES = toByteString('\ufeff');
const OWNER_READ_WRITE = 0o600;

/**
 * Adds columns to a CSV file, and replaces the file atomically. The new headings and empty cells are appended to the
 * ends of the rows. The file is read as Latin-1 and never decoded, so all its bytes and its quoting stay as they were.
 */
export async function widenFile(path: string, newColumns: NewColumns): Promise<void> {
  const target = await realpath(path);
  const { mode } = await stat(target);
  await writeAtomically({ target, tempPath: `${target}.widened`, mode }, (tempPath) =>
    pipeline(
      createReadStream(target, 'latin1'),
      (chunks: AsyncIterable<string>) => widenChunks(chunks, newColumns),
      // The copy is no more open to others than the original, and its owner can reopen it to flush it.
      createWriteStream(tempPath, { mode: mode | OWNER_READ_WRITE }),
    ),
  );
}

async function* widenChunks(chunks: AsyncIterable<string>, newColumns: NewColumns): AsyncIterable<Buffer> {
  const delimiter = toByteString(newColumns.delimiter);
  const splitter = new CsvSplitter(delimiter);
  let rowIndex = 0;
  const suffixFor = (row: CsvRow): string => {
    if (rowIndex === newColumns.rowsAbove) return toByteString(newColumns.newHeadings);
    // A blank line stays blank, because readers skip it but would not skip a row of empty cells.
    const isBlank = row.cells.length === 1 && /^[ \t]*$/.test(row.text);
    if (rowIndex < newColumns.rowsAbove || isBlank) return '';
    return delimiter.repeat(Math.max(newColumns.columnCount - row.cells.length, 0));
  };
  const widenRows = (rows: readonly CsvRow[]): Buffer => {
    let text = '';
    for (const row of rows) {
      text += row.text + suffixFor(row) + row.lineEnd;
      rowIndex += 1;
    }
    return Buffer.from(text, 'latin1');
  };

  let isFirstChunk = true;
  for await (const chunk of chunks) {
    // The byte order mark is kept from the splitter, which would not recognize a quote after it as the start of a cell.
    const bom = isFirstChunk && chunk.startsWith(BOM_BYTES) ? BOM_BYTES : '';
    isFirstChunk = false;
    if (bom) yield Buffer.from(bom, 'latin1');
    yield widenRows(splitter.push(chunk.slice(bom.length)));
  }
  yield widenRows(splitter.end());
}
