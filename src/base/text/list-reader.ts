/**
 * Reads the lists that users hand over, such as URLs and proxies. A list has an entry on each line, or is a table
 * with one column of entries. Blank rows, comments and a title are skipped. A `ListSyntax` says what an entry is.
 */
import { describeValue, UsageError } from '../errors/errors.js';
import { DELIMITERS, detectDelimiter, isBlankRow, readSepLine } from './csv-dialect.js';
import { splitRows } from './csv-splitter.js';

const MOST_LINES_IN_CELL = 50;
const SAMPLE_LINES = 50;
/** Byte order marks of joined files, zero-width spaces from web pages, and the end-of-file mark of DOS. */
const INVISIBLE = /[\u200b\ufeff]|\cZ/g;

/** A line of a list, or an entry that was found on it. */
export interface ListLine {
  readonly text: string;
  /** Counted from 1. */
  readonly number: number;
}

export interface ListSyntax {
  /** Whether a cell is a usual heading for the column of entries. */
  isHeading(cell: string): boolean;
  /** Whether a line or a cell is meant as an entry, though perhaps mistyped. What precedes the first is the title. */
  looksLikeEntry(text: string): boolean;
  /** Returns the entry in a row of a table. `headings` is empty if the table has no header. */
  readCells(cells: readonly string[], line: ListLine, headings: readonly string[]): string;
  /** Returns the entries of a list that is not a table. `isOneColumn` says that its header shows as much. */
  readLines(lines: readonly ListLine[], isOneColumn: boolean): ListLine[];
}

export interface List {
  readonly entries: readonly ListLine[];
  /** The lines above the first entry that are no header. */
  readonly title: readonly ListLine[];
}

/** Throws a `UsageError` whose message is a clause, such as "line 3 has …". It quotes no line, as one may hold a password. */
export function readList(text: string, syntax: ListSyntax): List {
  const lines = contentLines(text);
  const stated = readSepLine(lines[0]?.text.trimStart() ?? '')?.delimiter;
  if (stated) lines.shift();

  const marks = stated ? [stated] : DELIMITERS;
  const holdsEntry = (line: ListLine, mark: string): boolean =>
    cellsOf(line, mark).some((cell) => syntax.looksLikeEntry(cell));
  const first = lines.findIndex((line) => marks.some((mark) => holdsEntry(line, mark)));
  if (first < 0) return { entries: [], title: lines };
  const above = lines.slice(0, first);
  const body = lines.slice(first);

  const header = above.at(-1);
  const delimiter = stated ?? (header && delimiterOfTable(header, body, syntax));
  const headings = header ? cellsOf(header, delimiter ?? ',') : [];
  const isNamed = headings.some((heading) => syntax.isHeading(heading));
  const title = isNamed ? above.slice(0, -1) : above;
  if (delimiter === undefined) return { entries: syntax.readLines(body, isNamed), title };

  const entries = body.map((line) => {
    const cells = cellsOf(line, delimiter);
    if (header && cells.slice(headings.length).some(Boolean)) {
      const advice = `Put quotes around a cell that holds ${describeValue(delimiter)}`;
      throw new UsageError(`line ${line.number} has more cells than the header on line ${header.number}. ${advice}.`);
    }
    return { text: syntax.readCells(cells, line, headings), number: line.number };
  });
  return { entries, title };
}

/** The lines that are neither empty nor comments, trimmed and otherwise as they are. */
export function plainLines(text: string): ListLine[] {
  return text
    .split(/\r\n?|\n/)
    .map((line, index) => ({ text: line.trim(), number: index + 1 }))
    .filter((line) => line.text !== '' && !line.text.startsWith('#'));
}

/** Removes a comment from the end of a line. Only a `#` after white space starts one, so a URL keeps its fragment. */
export function withoutComment(text: string): string {
  const start = text.search(/\s#/);
  return (start < 0 ? text : text.slice(0, start)).trim();
}

/** The cells of a line, without their quotes and the white space around them. */
export function cellsOf(line: ListLine, delimiter: string): string[] {
  return (splitRows(line.text, delimiter)[0]?.cells ?? []).map((cell) => cell.trim());
}

/** The delimiters that split the first lines most evenly. */
export function delimitersOf(lines: readonly ListLine[]): readonly string[] {
  const sample = lines.slice(0, SAMPLE_LINES).map((line) => line.text);
  return detectDelimiter(sample.join('\n')).candidates;
}

/** Whether `delimiter` splits every line into the same number of cells. */
export function splitsEvenly(lines: readonly ListLine[], delimiter: string): boolean {
  const width = cellsOf(lines[0]!, delimiter).length;
  return lines.every((line) => cellsOf(line, delimiter).length === width);
}

/** A title may hold a comma too, so `header` counts only if it names the entries or is as wide as every row. */
function delimiterOfTable(header: ListLine, body: readonly ListLine[], syntax: ListSyntax): string | undefined {
  const table = [header, ...body];
  const candidates = delimitersOf(table);
  const named = candidates.filter((mark) => cellsOf(header, mark).some((cell) => syntax.isHeading(cell)));
  const isProse = (mark: string): boolean => header.text.includes(`${mark} `) && !body[0]!.text.includes(`${mark} `);
  const fitting = named.length > 0 ? named : candidates.filter((mark) => !isProse(mark) && splitsEvenly(table, mark));
  if (fitting.length < 2) return fitting[0];
  const choices = fitting.map(describeValue).join(' or ');
  throw new UsageError(`its delimiter may be ${choices}. State it on a first line such as sep=${fitting[0]}`);
}

/** The rows that hold something. A quoted cell that goes on over several lines is joined into one. */
function contentLines(text: string): ListLine[] {
  const lines = text.replace(INVISIBLE, '').split(/\r\n?|\n/);
  const rows: ListLine[] = [];
  let index = 0;
  while (index < lines.length) {
    const isComment = /^\s*"?#/.test(lines[index]!) && !isNumberedHeader(lines[index]!, rows);
    const count = isComment ? 1 : linesInRow(lines, index);
    const row = lines.slice(index, index + count).join(' ');
    if (!isComment && !isBlankRow(row.replaceAll('"', ''))) rows.push({ text: row, number: index + 1 });
    index += count;
  }
  return rows;
}

/** A header whose first column is named `#`, as in `#,url`, is not a comment. */
function isNumberedHeader(line: string, earlierRows: readonly ListLine[]): boolean {
  return earlierRows.length === 0 && /^"?#"?[,;|][^./:]*$/.test(line);
}

function linesInRow(lines: readonly string[], start: number): number {
  const hasOddQuotes = (line: string): boolean => line.split('"').length % 2 === 0;
  const line = lines[start]!;
  if (!/(?:^|[\t;,|])"/.test(line) || !hasOddQuotes(line)) return 1;
  const closing = lines.slice(start + 1, start + MOST_LINES_IN_CELL).findIndex(hasOddQuotes);
  return closing < 0 ? 1 : closing + 2;
}
