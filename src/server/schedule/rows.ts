import { describeValue, toError, TscrapyError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { DELIMITERS, detectDelimiter, isBlankRow, readSepLine } from '../../base/text/csv-dialect.js';
import { splitRows } from '../../base/text/csv-splitter.js';
import { decodeStrictly } from '../../http/encoding/encoding.js';
import { csvRecords } from '../../spiders/csv-records.js';

const SAMPLE_LINES = 50;

/** A row of a sites file, or what keeps it from being one. */
export interface Row {
  /** In JSON the place in the list, and in CSV the line, both counted from 1. */
  readonly row: number;
  readonly fields: readonly (readonly [name: string, value: unknown])[];
  readonly fault?: string;
}

/** The rows of a JSON or a CSV file. Its content tells which it is. */
export async function readRows(bytes: Buffer, name: string, warn: (message: string) => void): Promise<Row[]> {
  const text = decodeStrictly(bytes, name).replace(/^\ufeff+/, '');
  if (text.includes('\0')) throw new TscrapyError('It is UTF-32 or binary data. Save it as UTF-8.');
  if (text.trim() === '') throw new TscrapyError('It is empty. For no sites, write [].');
  return /^\s*[[{]/.test(text) || /\.json$/i.test(name) ? jsonRows(text) : csvRows(text, warn);
}

function jsonRows(text: string): Row[] {
  let list: unknown;
  try {
    list = JSON.parse(text);
  } catch (error) {
    // The rest of the message quotes the file, which may hold a password.
    const [, problem, position] = /^(.*?)(?: in JSON| after JSON|, (?:\.\.\.)?"|$)(?: at position (\d+))?/s.exec(
      toError(error).message,
    )!;
    const line = text.slice(0, position ? Number(position) : strayTokenAt(text)).split(/\r\n?|\n/).length;
    throw new TscrapyError(`It is not valid JSON on line ${line}: ${problem}.`);
  }
  if (!Array.isArray(list)) throw new TscrapyError(`It must hold a list of sites, not ${describeValue(list)}.`);
  return list.map((entry: unknown, index) =>
    isPlainObject(entry)
      ? { row: index + 1, fields: Object.entries(entry) }
      : { row: index + 1, fields: [], fault: `It must be an object, not ${describeValue(entry)}.` },
  );
}

/** The parser names an unexpected token without its place, which is where the shortest start that has it ends. */
function strayTokenAt(text: string): number {
  let low = 0;
  let high = text.length;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    try {
      JSON.parse(text.slice(0, middle));
    } catch (error) {
      if (toError(error).message.startsWith('Unexpected token')) high = middle;
    }
    if (high !== middle) low = middle;
  }
  return low;
}

async function csvRows(text: string, warn: (message: string) => void): Promise<Row[]> {
  const lines = text.split(/\r\n?|\n/);
  const stated = readSepLine(text)?.delimiter;
  const start = lines.findIndex((line) => (stated ? [stated] : DELIMITERS).some((mark) => isHeader(line, mark)));
  if (start < 0) throw new TscrapyError('It is neither JSON nor CSV with a header row that has the column "name".');
  if (lines.slice(stated ? 1 : 0, start).some((line) => !isBlankRow(line.replaceAll('"', '')))) {
    warn(`The header is on line ${start + 1}, and what is above it is ignored.`);
  }

  function* body(): Generator<string, void> {
    yield lines.slice(start).join('\n');
  }
  const delimiter = stated ?? chooseDelimiter(lines.slice(start, start + SAMPLE_LINES));
  const rows: Row[] = [];
  let header: string[] | undefined;
  const options = { delimiter, quotechar: '"', headers: [], skipLines: 0, trim: true };
  for await (const { cells, line } of csvRecords(body(), options)) {
    if (!header) header = cells.map((cell) => cell.trim());
    else rows.push(csvRow(header, cells, line + start, delimiter));
  }
  return rows;
}

function isHeader(line: string, delimiter: string): boolean {
  const cells = splitRows(line, delimiter)[0]?.cells ?? [];
  return cells.some((cell) => cell.trim().toLowerCase() === 'name');
}

/** `lines` start with the header. */
function chooseDelimiter(lines: readonly string[]): string {
  const among = DELIMITERS.filter((delimiter) => isHeader(lines[0]!, delimiter));
  const { candidates } = detectDelimiter(lines.join('\n'), { among });
  if (candidates.length < 2) return candidates[0] ?? ',';
  const choices = candidates.map(describeValue).join(' or ');
  throw new TscrapyError(`Its delimiter may be ${choices}. State it on a first line such as sep=${candidates[0]}`);
}

function csvRow(header: readonly string[], cells: readonly string[], row: number, delimiter: string): Row {
  const stray = cells.findIndex((cell, index) => cell.trim() !== '' && !header[index]);
  if (stray < 0) return { row, fields: header.flatMap((name, index) => (name ? [[name, cells[index]] as const] : [])) };
  const fault = `Its cell ${stray + 1} has no column. Put quotes around a cell that holds ${describeValue(delimiter)}.`;
  return { row, fields: [], fault };
}
