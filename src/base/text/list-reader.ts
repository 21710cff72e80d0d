/**
 * Reads the lists that users supply, such as URLs and proxies. A list has an entry on each line, or is a
 * table of several columns, one of which holds the entries. Blank rows and comments are skipped. The lines above the
 * first entry are the list's title, which is returned so that the caller can report it. A `ListSyntax` says what an
 * entry is.
 *
 * `readList` recognizes a table only by its header or by a `sep=` line. Any other list goes to the syntax's
 * `readLines`, which may still find columns in it with the helpers that this file exports.
 */
import { describeValue, UsageError } from '../errors/errors.js';
import { DELIMITERS, detectDelimiter, isBlankRow, readSepLine } from './csv-dialect.js';
import { splitRows } from './csv-splitter.js';

/** A quote that is not closed within this many lines is taken for an ordinary character. */
const MAX_LINES_IN_CELL = 50;
/** How many lines are examined to detect a delimiter. */
const SAMPLE_LINES = 50;
/** Byte order marks of joined files, zero-width spaces from web pages, and the end-of-file mark of DOS. */
const INVISIBLE_CHARACTERS = /[\u200b\ufeff]|\cZ/g;
/** A line that starts with `#`. A spreadsheet may have put it in quotes. */
const COMMENT_LINE = /^\s*"?#/;
/**
 * A header whose first column is named `#`, as in `#,url`. It has none of the punctuation of a URL, unlike a row that
 * is commented out.
 */
const NUMBERED_HEADER = /^"?#"?[,;|][^./:]*$/;
const QUOTE_AT_CELL_START = /(?:^|[\t;,|])"/;

/** A line of a list, or an entry that was found on that line. */
export interface ListLine {
  readonly text: string;
  /** The line's number, counted from 1. */
  readonly number: number;
}

/** Tells `readList` how to recognize the entries of one kind of list. */
export interface ListSyntax {
  /** Whether a cell is a usual heading for the column of entries. */
  isHeading(cell: string): boolean;
  /**
   * Whether a line or a cell is meant as an entry, even if mistyped. The lines before the first entry are the title.
   */
  looksLikeEntry(text: string): boolean;
  /** Returns the entry in a row of a table. `headings` is empty if the table has a `sep=` line but no header. */
  readCells(cells: readonly string[], line: ListLine, headings: readonly string[]): string;
  /**
   * Returns the entries of a list that was not recognized as a table. `isOneColumn` says that a lone heading, such as
   * `url`, stands above them, so that their commas separate no columns.
   */
  readLines(lines: readonly ListLine[], isOneColumn: boolean): ListLine[];
}

/** The result of `readList`. */
export interface ParsedList {
  readonly entries: readonly ListLine[];
  /** The lines above the first entry. A header is among them too, unless it has a known heading. */
  readonly title: readonly ListLine[];
}

/**
 * Returns the entries of a list. For a list that cannot be read, it throws a `UsageError` whose message is a clause,
 * such as "line 3 has …". The message quotes no line, since a line may contain a password.
 */
export function readList(text: string, syntax: ListSyntax): ParsedList {
  const lines = contentLines(text);
  const statedDelimiter = readSepLine(lines[0]?.text.trimStart() ?? '')?.delimiter;
  if (statedDelimiter) lines.shift();

  const possibleDelimiters = statedDelimiter ? [statedDelimiter] : DELIMITERS;
  const firstEntryIndex = lines.findIndex((line) => containsEntry(line, possibleDelimiters, syntax));
  if (firstEntryIndex < 0) return { entries: [], title: lines };
  const linesAbove = lines.slice(0, firstEntryIndex);
  const body = lines.slice(firstEntryIndex);

  // The line just above the entries is either a header or the end of the title.
  const header = linesAbove.at(-1);
  const delimiter = statedDelimiter ?? (header && delimiterOfTable(header, body, syntax));
  const headings = header ? cellsOf(header, delimiter ?? ',') : [];
  const hasKnownHeading = headings.some((heading) => syntax.isHeading(heading));
  const title = hasKnownHeading ? linesAbove.slice(0, -1) : linesAbove;
  if (delimiter === undefined) return { entries: syntax.readLines(body, hasKnownHeading), title };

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

/** Returns the trimmed lines that are neither empty nor comments, for a list that cannot be a table or have a title. */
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

/** Returns the cells of a line, without their quotes and the white space around them. */
export function cellsOf(line: ListLine, delimiter: string): string[] {
  return (splitRows(line.text, delimiter)[0]?.cells ?? []).map((cell) => cell.trim());
}

/** Returns the delimiters that split the first lines most evenly. */
export function delimitersOf(lines: readonly ListLine[]): readonly string[] {
  const sample = lines.slice(0, SAMPLE_LINES).map((line) => line.text);
  return detectDelimiter(sample.join('\n')).candidates;
}

/** Whether `delimiter` splits every line into the same number of cells. */
export function splitsEvenly(lines: readonly ListLine[], delimiter: string): boolean {
  const width = cellsOf(lines[0]!, delimiter).length;
  return lines.every((line) => cellsOf(line, delimiter).length === width);
}

function containsEntry(line: ListLine, delimiters: readonly string[], syntax: ListSyntax): boolean {
  return delimiters.some((delimiter) => cellsOf(line, delimiter).some((cell) => syntax.looksLikeEntry(cell)));
}

/**
 * Returns the delimiter if `header` and `body` form a table. A title may contain a comma too, so `header` counts as a
 * header only if it has a known heading, or has as many cells as every row.
 */
function delimiterOfTable(header: ListLine, body: readonly ListLine[], syntax: ListSyntax): string | undefined {
  const table = [header, ...body];
  const revealsHeading = (delimiter: string): boolean =>
    cellsOf(header, delimiter).some((cell) => syntax.isHeading(cell));
  // A space after the delimiter in the header alone suggests a sentence.
  const isPunctuation = (delimiter: string): boolean =>
    header.text.includes(`${delimiter} `) && !body[0]!.text.includes(`${delimiter} `);

  const candidates = delimitersOf(table);
  let fitting = candidates.filter(revealsHeading);
  if (fitting.length === 0) {
    fitting = candidates.filter((delimiter) => !isPunctuation(delimiter) && splitsEvenly(table, delimiter));
  }
  if (fitting.length < 2) return fitting[0];
  const choices = fitting.map(describeValue).join(' or ');
  throw new UsageError(`its delimiter may be ${choices}. State it on a first line such as sep=${fitting[0]}`);
}

/** Returns the rows that are neither blank nor comments. A row with a quoted cell of several lines becomes one line. */
function contentLines(text: string): ListLine[] {
  const lines = text.replace(INVISIBLE_CHARACTERS, '').split(/\r\n?|\n/);
  const rows: ListLine[] = [];
  let index = 0;
  while (index < lines.length) {
    const line = lines[index]!;
    const isNumberedHeader = rows.length === 0 && NUMBERED_HEADER.test(line);
    const isComment = COMMENT_LINE.test(line) && !isNumberedHeader;
    const lineCount = isComment ? 1 : countLinesInRow(lines, index);
    const row = lines.slice(index, index + lineCount).join(' ');
    if (!isComment && !isBlankRow(row.replaceAll('"', ''))) rows.push({ text: row, number: index + 1 });
    index += lineCount;
  }
  return rows;
}

function countLinesInRow(lines: readonly string[], start: number): number {
  const hasOddQuotes = (line: string): boolean => line.split('"').length % 2 === 0;
  const line = lines[start]!;
  const opensQuotedCell = QUOTE_AT_CELL_START.test(line) && hasOddQuotes(line);
  if (!opensQuotedCell) return 1;
  const followingLines = lines.slice(start + 1, start + MAX_LINES_IN_CELL);
  const closingIndex = followingLines.findIndex(hasOddQuotes);
  // The row consists of the opening line, the `closingIndex` lines after it, and the closing line.
  return closingIndex < 0 ? 1 : closingIndex + 2;
}
