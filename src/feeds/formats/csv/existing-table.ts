/*
 * Inspects an existing CSV file before a feed appends to it. It finds the delimiter and the header, and checks every
 * row against them. People edit such files in spreadsheets, so it refuses a file whose layout it would have to guess.
 * An error's message is a clause about the file, which the caller puts after the feed's name.
 */
import type { FeedOptions } from '../../../api/settings/feed-settings.js';
import { describeValue, TscrapyError } from '../../../base/errors/errors.js';
import { DELIMITERS, detectDelimiter, isBlankRow, readSepLine } from '../../../base/text/csv-dialect.js';
import { CsvSplitter, splitRows, type CsvRow } from '../../../base/text/csv-splitter.js';
import { pluralize } from '../../../base/text/wording.js';
import { checkUtf8AndReadStart, isBlankFile, readChunks } from '../../existing-text.js';
import type { OwnedFile } from '../../owned-file.js';

/** The byte order mark, by which Excel recognizes UTF-8. */
export const BOM = '\ufeff';
/** A row that grows past this length is taken to have an unclosed quote, so that it cannot fill the memory. */
const MAX_ROW_LENGTH = 64 * 1024 * 1024;
/** Delimiters that a feed's `delimiter` option can name, but that are never chosen by detection. */
const RARE_DELIMITERS = [':', '^', '~', '¦', '§', '\x01', '\x1f'];
/** Matches text that looks like the name of an item's field, such as `product_id`. */
const FIELD_NAME = /^[a-z_][\w.-]*$/;
/** Matches text that looks like a heading written by a person, such as "Price (EUR)". */
const HEADING = /^ ?\p{L}(?:[\p{L}\d_ ()-]*[\p{L}\d)])?$/u;
/** URLs and decimal numbers, which are common as values and rare as headings. */
const VALUE_PATTERNS = [/^https?:\/\//, /^-?\d+[.,]\d+$/];
const JSON_START = /^\s*(?:\[\s*)?\{\s*"/;
const MARKUP_START = /^\s*<(?:\?xml|!doctype|html|table)\b/i;
const SET_DELIMITER_ADVICE = "Set the feed's option delimiter";
/** How many rows at the start of the file the heuristics look at. */
const SAMPLE_ROWS = 50;
/** How many rows below a possible title are searched for the real header. */
const HEADER_SEARCH_ROWS = 5;

/** The dialect and the header of an existing CSV file. */
export interface ExistingTable {
  readonly hasBom: boolean;
  readonly delimiter: string;
  /** It is `undefined` if no line up to the header is terminated. */
  readonly lineEnd: string | undefined;
  /** The cells of the header. It is empty if the file has no header yet. */
  readonly headings: readonly string[];
  /** The number of rows above the header: Excel's `sep=` line, which states the delimiter, and blank rows. */
  readonly rowsAbove: number;
}

/**
 * Returns the file's dialect and header, or `null` if it has only white space. Throws if appending rows would damage
 * it.
 */
export async function readExistingTable(file: OwnedFile, options: FeedOptions): Promise<ExistingTable | null> {
  const start = await checkUtf8AndReadStart(file);
  if (isBlankFile(file, start)) return null;
  const hasBom = start.startsWith(BOM);
  const sample = hasBom ? start.slice(1) : start;
  if (JSON_START.test(sample)) throw new TscrapyError('it holds JSON, not CSV');
  if (MARKUP_START.test(sample)) throw new TscrapyError('it holds XML or HTML, not CSV');
  const statedDelimiter = readSepLine(sample)?.delimiter;
  const delimiter = statedDelimiter ?? chooseDelimiter(sample, options);
  if (options.delimiter !== undefined && options.delimiter !== delimiter) {
    throw new TscrapyError(
      `its delimiter is ${describeValue(delimiter)}, but the feed's option delimiter is ${describeValue(options.delimiter)}. Remove the option to keep the file's`,
    );
  }

  let header: CsvRow | undefined;
  let checkRow: RowVisitor | undefined;
  let lineEnd: string | undefined;
  let rowsAbove = 0;
  await forEachRow(file, delimiter, (row, line) => {
    if (checkRow) {
      checkRow(row, line);
      return;
    }
    lineEnd = row.lineEnd || lineEnd;
    const isSepLine = Boolean(statedDelimiter) && line === 1;
    if (isBlankRow(row.text) || isSepLine) {
      rowsAbove += 1;
      return;
    }
    header = row;
    checkRow = createRowCheck(row.cells, line);
  });
  const headings = header?.cells ?? [];
  if (!includesConfiguredField(headings, options)) {
    const rowsBelow = splitRows(sample, delimiter).slice(rowsAbove + 1, SAMPLE_ROWS);
    checkHeaderIsNotData(headings, rowsBelow);
  }
  return { hasBom, delimiter, lineEnd, headings, rowsAbove };
}

type RowVisitor = (row: CsvRow, line: number) => void;

/** Detects the delimiter from the start of the file, and prefers the feed's own option. Throws if it is ambiguous. */
function chooseDelimiter(sample: string, options: FeedOptions): string {
  const configured = options.delimiter;
  const delimiters =
    configured === undefined || DELIMITERS.includes(configured) ? DELIMITERS : [configured, ...DELIMITERS];
  const { candidates, inMostRows } = detectDelimiter(sample, { delimiters });
  if (configured !== undefined && (candidates.length === 0 || candidates.includes(configured))) return configured;
  if (candidates.length > 1) {
    throw new TscrapyError(
      `its delimiter may be ${candidates.map(describeValue).join(' or ')}. ${SET_DELIMITER_ADVICE}`,
    );
  }
  if (candidates.length === 0) checkOneColumn(sample, inMostRows, options);
  return candidates[0] ?? ',';
}

/**
 * Throws if a file whose first row has no common delimiter is probably not a table of one column. That row may use a
 * rare delimiter, or be a title above the real header. `inMostRows` is the delimiter that most rows contain, if any.
 */
function checkOneColumn(sample: string, inMostRows: string | undefined, options: FeedOptions): void {
  const rows = sample.split(/\r\n?|\n/, SAMPLE_ROWS).filter((row) => !isBlankRow(row));
  const [firstRow = '', ...otherRows] = rows;
  if (FIELD_NAME.test(firstRow) || includesConfiguredField([firstRow], options)) return;

  const delimiters = firstRow.includes('" "') ? [' '] : RARE_DELIMITERS;
  const [rareDelimiter] = detectDelimiter(sample, { delimiters }).candidates;
  // A colon before a space or a slash belongs to a sentence or a URL.
  const isSplitByRare = (row: string): boolean => row.includes(rareDelimiter!) && !/:[ /]/.test(row);
  if (rareDelimiter && otherRows.length > 0 && otherRows.every(isSplitByRare)) {
    throw new TscrapyError(
      `its columns seem to be separated by ${describeValue(rareDelimiter)}. ${SET_DELIMITER_ADVICE}`,
    );
  }

  const isHeader = (row: string, delimiter: string): boolean => {
    const { cells } = splitRows(row, delimiter)[0]!;
    return cells.length > 1 && cells.every((cell) => HEADING.test(cell));
  };
  if (inMostRows && otherRows.slice(0, HEADER_SEARCH_ROWS).some((row) => isHeader(row, inMostRows))) {
    throw new TscrapyError(
      `its first row has one column, but most rows hold ${describeValue(inMostRows)}. If that row is a title, remove it. If not, set the feed's option delimiter`,
    );
  }
}

/** Calls `visit` with each row of the file and the number of its first line. Throws if a quote is never closed. */
async function forEachRow(file: OwnedFile, delimiter: string, visit: RowVisitor): Promise<void> {
  const splitter = new CsvSplitter(delimiter);
  // The decoder drops the byte order mark.
  const decoder = new TextDecoder();
  let line = 1;
  const unclosedQuoteError = (): TscrapyError =>
    new TscrapyError(`the row on line ${line} has a quote that is never closed`);
  const visitAll = (rows: readonly CsvRow[]): void => {
    for (const row of rows) {
      if (row.hasUnclosedQuote) throw unclosedQuoteError();
      visit(row, line);
      const lineBreaksInCells = row.text.match(/\r\n?|\n/g)?.length ?? 0;
      line += 1 + lineBreaksInCells;
    }
  };
  for await (const chunk of readChunks(file)) {
    visitAll(splitter.push(decoder.decode(chunk, { stream: true })));
    if (splitter.pendingLength > MAX_ROW_LENGTH) throw unclosedQuoteError();
  }
  visitAll(splitter.end());
}

/**
 * Throws if a heading is repeated. Returns a function that throws if a row has a value with no heading, because a new
 * field's heading would otherwise end up above that old value. Unnamed columns at the start are allowed, since pandas
 * and R write their index there.
 */
function createRowCheck(headings: readonly string[], headerLine: number): RowVisitor {
  const notHeader = `its first row, on line ${headerLine}, is not a header that names each column once`;
  const names = new Set<string>();
  for (const heading of headings.filter(Boolean)) {
    if (names.has(heading)) throw new TscrapyError(`${notHeader}: it has ${describeValue(heading)} twice`);
    names.add(heading);
  }
  const firstNamedColumn = headings.findIndex(Boolean);
  return ({ cells }, line) => {
    const unnamedColumn = cells.findIndex(
      (cell, index) => index >= firstNamedColumn && !headings[index] && cell.trim() !== '',
    );
    if (unnamedColumn < 0) return;
    throw new TscrapyError(
      `line ${line} has a value in column ${unnamedColumn + 1}, but the header on line ${headerLine} names ${pluralize(names.size, 'column')} and not that one. Name the column, or remove any title above the header`,
    );
  };
}

/**
 * Throws if the first row looks like the rows below it. The file then has no header, and data would be taken for one.
 */
function checkHeaderIsNotData(headings: readonly string[], rowsBelow: readonly CsvRow[]): void {
  const rows = rowsBelow.filter((row) => !isBlankRow(row.text));
  const isLikeItsColumn = (heading: string, index: number): boolean =>
    VALUE_PATTERNS.some(
      (pattern) => pattern.test(heading) && rows.every(({ cells }) => pattern.test(cells[index] ?? '')),
    );
  const column = headings.findIndex(isLikeItsColumn);
  if (column < 0) return;
  throw new TscrapyError(
    `its first row holds a value in column ${column + 1}, and so is not a header. Add a row that names the columns, or list them in the feed's option fields`,
  );
}

/** Whether one of the headings is listed in the feed's `fields` option, which proves that the row is a header. */
function includesConfiguredField(headings: readonly string[], { fields = [] }: FeedOptions): boolean {
  return fields.some((field) => headings.includes(field));
}
