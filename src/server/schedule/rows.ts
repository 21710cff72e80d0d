// Splits a sites file, which lists the service's crawls and their schedules, into rows. The messages here start with
// "It" or "Its", because `readSitesFile` puts the file's name, or the row's number, before each.
import { describeValue, toError, TscrapyError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { DELIMITERS, detectDelimiter, isBlankRow, readSepLine } from '../../base/text/csv-dialect.js';
import { splitRows } from '../../base/text/csv-splitter.js';
import { decodeStrictly } from '../../http/encoding/encoding.js';
import { readCsvRecords } from '../../spiders/csv-records.js';

/** How many lines are looked at to detect the delimiter of a CSV file. */
const SAMPLE_LINES = 50;
const LINE_BREAK = /\r\n?|\n/;
/**
 * Matches an error message of `JSON.parse`. Group 1 is the problem, and group 2 is the position if there is one. The
 * rest of the message is left out, because it quotes the file, which may contain a password.
 */
const JSON_ERROR = /^(.*?)(?: in JSON| after JSON|, (?:\.\.\.)?"|$)(?: at position (\d+))?/s;

/** A row of a sites file, before its cells are parsed. */
export interface RawRow {
  /** The position in a JSON list, or the line in a CSV file, counted from 1. */
  readonly row: number;
  readonly fields: readonly (readonly [heading: string, value: unknown])[];
  /** Why the row could not be split into fields. */
  readonly fault?: string;
}

/**
 * Returns the file's rows. The file is JSON if it starts with a bracket or is named `.json`, and otherwise CSV.
 */
export async function readRows(bytes: Buffer, fileName: string, warn: (message: string) => void): Promise<RawRow[]> {
  const text = decodeStrictly(bytes, fileName).replace(/^\ufeff+/, '');
  if (text.includes('\0')) throw new TscrapyError('It is UTF-32 or binary data. Save it as UTF-8.');
  if (text.trim() === '') throw new TscrapyError('It is empty. For no sites, write [].');
  const isJson = /^\s*[[{]/.test(text) || /\.json$/i.test(fileName);
  return isJson ? readJsonRows(text) : readCsvRows(text, warn);
}

function readJsonRows(text: string): RawRow[] {
  const list = parseJson(text);
  if (!Array.isArray(list)) throw new TscrapyError(`It must hold a list of sites, not ${describeValue(list)}.`);
  return list.map((entry: unknown, index) =>
    isPlainObject(entry)
      ? { row: index + 1, fields: Object.entries(entry) }
      : { row: index + 1, fields: [], fault: `It must be an object, not ${describeValue(entry)}.` },
  );
}

/** Like `JSON.parse`, with an error message that names the line. */
function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const [, problem, statedPosition] = JSON_ERROR.exec(toError(error).message)!;
    const position = statedPosition ? Number(statedPosition) : findUnexpectedToken(text);
    const line = text.slice(0, position).split(LINE_BREAK).length;
    throw new TscrapyError(`It is not valid JSON on line ${line}: ${problem}.`);
  }
}

/**
 * Returns the position of the unexpected token in invalid JSON, which `JSON.parse` does not report. A binary search
 * finds the shortest prefix that has the same error.
 */
function findUnexpectedToken(text: string): number {
  let low = 0;
  let high = text.length;
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (hasUnexpectedToken(text.slice(0, middle))) high = middle;
    else low = middle;
  }
  return low;
}

function hasUnexpectedToken(text: string): boolean {
  try {
    JSON.parse(text);
    return false;
  } catch (error) {
    return toError(error).message.startsWith('Unexpected token');
  }
}

async function readCsvRows(text: string, warn: (message: string) => void): Promise<RawRow[]> {
  const lines = text.split(LINE_BREAK);
  // Spreadsheets can state the delimiter on a first line such as `sep=;`.
  const statedDelimiter = readSepLine(text)?.delimiter;
  const delimiters = statedDelimiter ? [statedDelimiter] : DELIMITERS;
  const headerIndex = lines.findIndex((line) => delimiters.some((delimiter) => isHeader(line, delimiter)));
  if (headerIndex < 0) {
    throw new TscrapyError('It is neither JSON nor CSV with a header row that has the column "name".');
  }
  const linesAboveHeader = lines.slice(statedDelimiter ? 1 : 0, headerIndex);
  if (linesAboveHeader.some((line) => !isBlankRow(line.replaceAll('"', '')))) {
    warn(`The header is on line ${headerIndex + 1}, and what is above it is ignored.`);
  }

  // `readCsvRecords` takes its text in chunks. This file is small enough to be one.
  function* chunks(): Generator<string, void> {
    yield lines.slice(headerIndex).join('\n');
  }
  const delimiter = statedDelimiter ?? chooseDelimiter(lines.slice(headerIndex, headerIndex + SAMPLE_LINES));
  const rows: RawRow[] = [];
  let header: string[] | undefined;
  const options = { delimiter, quotechar: '"', headers: [], skipLines: 0, trim: true };
  for await (const { cells, line } of readCsvRecords(chunks(), options)) {
    if (!header) header = cells.map((cell) => cell.trim());
    else rows.push(toRawRow(header, cells, line + headerIndex, delimiter));
  }
  return rows;
}

function isHeader(line: string, delimiter: string): boolean {
  const cells = splitRows(line, delimiter)[0]?.cells ?? [];
  return cells.some((cell) => cell.trim().toLowerCase() === 'name');
}

/**
 * Detects the delimiter in `lines`, the first of which is the header. Throws if several delimiters are equally likely.
 */
function chooseDelimiter(lines: readonly string[]): string {
  const delimiters = DELIMITERS.filter((delimiter) => isHeader(lines[0]!, delimiter));
  const { candidates } = detectDelimiter(lines.join('\n'), { delimiters });
  if (candidates.length < 2) return candidates[0] ?? ',';
  const choices = candidates.map(describeValue).join(' or ');
  throw new TscrapyError(`Its delimiter may be ${choices}. State it on a first line such as sep=${candidates[0]}`);
}

function toRawRow(header: readonly string[], cells: readonly string[], row: number, delimiter: string): RawRow {
  const extraIndex = cells.findIndex((cell, index) => cell.trim() !== '' && !header[index]);
  if (extraIndex >= 0) {
    const fault = `Its cell ${extraIndex + 1} has no column. Put quotes around a cell that holds ${describeValue(delimiter)}.`;
    return { row, fields: [], fault };
  }
  const fields = header.map((heading, index) => [heading, cells[index]] as const);
  return { row, fields: fields.filter(([heading]) => heading !== '') };
}
