/** Finds the dialect and the header of a CSV file that is to be added to, and checks every row against them. */
import type { FeedOptions } from '../../../api/settings/feed-settings.js';
import { describeValue, TscrapyError } from '../../../base/errors/errors.js';
import { DELIMITERS, detectDelimiter, isBlankRow, readSepLine } from '../../../base/text/csv-dialect.js';
import { CsvSplitter, splitRows, type CsvRow } from '../../../base/text/csv-splitter.js';
import { pluralize } from '../../../base/text/wording.js';
import { piecesOf, readStart, WINDOW } from '../../existing-text.js';
import type { FileOutput } from '../../owned-file.js';

export const BOM = '\ufeff';
/** A row that grows past this has a quote that is never closed, and must not fill the memory. */
const LONGEST_ROW = 64 * 1024 * 1024;
/** Delimiters that a feed can be told to write, but that are never assumed. */
const RARE_DELIMITERS = [':', '^', '~', '¦', '§', '\x01', '\x1f'];
const FIELD_NAME = /^[a-z_][\w.-]*$/;
const HEADING = /^ ?\p{L}(?:[\p{L}\d_ ()-]*[\p{L}\d)])?$/u;
/** Kinds of values that are seldom headings. */
const VALUE_KINDS = [/^https?:\/\//, /^-?\d+[.,]\d+$/];
const JSON_START = /^\s*(?:\[\s*)?\{\s*"/;
const MARKUP_START = /^\s*<(?:\?xml|!doctype|html|table)\b/i;
const SET_DELIMITER = "Set the feed's option delimiter";

export interface ExistingTable {
  readonly hasBom: boolean;
  readonly delimiter: string;
  readonly lineEnd: string | undefined;
  /** Empty if the file has no table yet. */
  readonly headings: readonly string[];
  /** How many rows precede the header: a `sep=` line, and blank ones. */
  readonly rowsAbove: number;
}

/** Returns `null` for a file with nothing but white space. Throws if rows cannot be added without doing harm. */
export async function readExistingTable(file: FileOutput, options: FeedOptions): Promise<ExistingTable | null> {
  const start = await readStart(file);
  if (start.trim() === '' && file.size <= WINDOW) return null;
  const hasBom = start.startsWith(BOM);
  const sample = hasBom ? start.slice(1) : start;
  if (JSON_START.test(sample)) throw new TscrapyError('it holds JSON, not CSV');
  if (MARKUP_START.test(sample)) throw new TscrapyError('it holds XML or HTML, not CSV');
  const stated = readSepLine(sample)?.delimiter;
  const delimiter = stated ?? chooseDelimiter(sample, options);
  if (options.delimiter !== undefined && options.delimiter !== delimiter) {
    throw new TscrapyError(
      `its delimiter is ${describeValue(delimiter)}, but the feed's option delimiter is ${describeValue(options.delimiter)}. Remove the option to keep the file's`,
    );
  }

  let header: CsvRow | undefined;
  let checkRow: RowCheck | undefined;
  let lineEnd: string | undefined;
  let rowsAbove = 0;
  await forEachRow(file, delimiter, (row, line) => {
    if (checkRow) return checkRow(row, line);
    lineEnd = row.lineEnd || lineEnd;
    if (isBlankRow(row.text) || (stated && line === 1)) {
      rowsAbove += 1;
      return;
    }
    header = row;
    checkRow = rowCheckFor(row.cells, line);
  });
  const headings = header?.cells ?? [];
  if (!namesAField(headings, options)) checkNotData(headings, splitRows(sample, delimiter).slice(rowsAbove + 1, 50));
  return { hasBom, delimiter, lineEnd, headings, rowsAbove };
}

type RowCheck = (row: CsvRow, line: number) => void;

function chooseDelimiter(sample: string, options: FeedOptions): string {
  const wanted = options.delimiter;
  const among = wanted === undefined || DELIMITERS.includes(wanted) ? DELIMITERS : [wanted, ...DELIMITERS];
  const { candidates, inMostRows } = detectDelimiter(sample, { among });
  if (wanted !== undefined && (candidates.length === 0 || candidates.includes(wanted))) return wanted;
  if (candidates.length > 1) {
    throw new TscrapyError(`its delimiter may be ${candidates.map(describeValue).join(' or ')}. ${SET_DELIMITER}`);
  }
  if (candidates.length === 0) checkOneColumn(sample, inMostRows, options);
  return candidates[0] ?? ',';
}

/** A first row without a delimiter may be a title, or have a delimiter that is not recognized. */
function checkOneColumn(sample: string, inMostRows: string | undefined, options: FeedOptions): void {
  const rows = sample.split(/\r\n?|\n/, 50).filter((row) => !isBlankRow(row));
  const [first = '', ...below] = rows;
  if (FIELD_NAME.test(first) || namesAField([first], options)) return;

  const among = first.includes('" "') ? [' '] : RARE_DELIMITERS;
  const [rare] = detectDelimiter(sample, { among }).candidates;
  if (rare && below.length > 0 && below.every((row) => row.includes(rare) && !/:[ /]/.test(row))) {
    throw new TscrapyError(`its columns seem to be separated by ${describeValue(rare)}. ${SET_DELIMITER}`);
  }

  const isHeader = (row: string, delimiter: string): boolean => {
    const { cells } = splitRows(row, delimiter)[0]!;
    return cells.length > 1 && cells.every((cell) => HEADING.test(cell));
  };
  if (inMostRows && below.slice(0, 5).some((row) => isHeader(row, inMostRows))) {
    throw new TscrapyError(
      `its first row has one column, but most rows hold ${describeValue(inMostRows)}. If that row is a title, remove it. If not, set the feed's option delimiter`,
    );
  }
}

async function forEachRow(file: FileOutput, delimiter: string, visit: RowCheck): Promise<void> {
  const splitter = new CsvSplitter(delimiter);
  // The decoder drops the byte order mark.
  const decoder = new TextDecoder();
  let line = 1;
  const unclosed = (): TscrapyError => new TscrapyError(`the row on line ${line} has a quote that is never closed`);
  const visitAll = (rows: readonly CsvRow[]): void => {
    for (const row of rows) {
      if (row.unclosed) throw unclosed();
      visit(row, line);
      line += 1 + (row.text.match(/\r\n?|\n/g)?.length ?? 0);
    }
  };
  for await (const piece of piecesOf(file)) {
    visitAll(splitter.push(decoder.decode(piece, { stream: true })));
    if (splitter.pendingLength > LONGEST_ROW) throw unclosed();
  }
  visitAll(splitter.end());
}

/**
 * Checks the header, and returns a check that each value of a row has a heading. A new field would otherwise give its
 * name to an old value. The unnamed first columns in which pandas and R write their index are allowed.
 */
function rowCheckFor(headings: readonly string[], headerLine: number): RowCheck {
  const notHeader = `its first row, on line ${headerLine}, is not a header that names each column once`;
  const names = new Set<string>();
  for (const heading of headings.filter(Boolean)) {
    if (names.has(heading)) throw new TscrapyError(`${notHeader}: it has ${describeValue(heading)} twice`);
    names.add(heading);
  }
  const indexColumns = headings.findIndex(Boolean);
  return ({ cells }, line) => {
    const unnamed = cells.findIndex((cell, index) => index >= indexColumns && !headings[index] && cell.trim() !== '');
    if (unnamed < 0) return;
    throw new TscrapyError(
      `line ${line} has a value in column ${unnamed + 1}, but the header on line ${headerLine} names ${pluralize(names.size, 'column')} and not that one. Name the column, or remove any title above the header`,
    );
  };
}

/** Refuses a file with no header, whose first row would be taken for one. */
function checkNotData(headings: readonly string[], rowsBelow: readonly CsvRow[]): void {
  const rows = rowsBelow.filter((row) => !isBlankRow(row.text));
  const isLikeItsColumn = (heading: string, index: number): boolean =>
    VALUE_KINDS.some((kind) => kind.test(heading) && rows.every(({ cells }) => kind.test(cells[index] ?? '')));
  const column = headings.findIndex(isLikeItsColumn);
  if (column < 0) return;
  throw new TscrapyError(
    `its first row holds a value in column ${column + 1}, and so is not a header. Add a row that names the columns, or list them in the feed's option fields`,
  );
}

function namesAField(headings: readonly string[], { fields = [] }: FeedOptions): boolean {
  return fields.some((field) => headings.includes(field));
}
