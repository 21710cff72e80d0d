import { stringify } from 'csv-stringify/sync';
import type { FeedOptions } from '../../../api/settings/feed-settings.js';
import { describeValue } from '../../../base/errors/errors.js';
import { WarnOnce } from '../../../base/warn-once.js';
import type { Item } from '../../../items/item.js';
import { missingLineEnd } from '../../existing-text.js';
import { toCellJson, type TextFormat } from '../../format.js';
import type { OwnedFile } from '../../owned-file.js';
import { BOM, readExistingTable } from './existing-table.js';
import { widenFile } from './widen.js';

/** A spreadsheet runs a cell that starts with one of these characters as a formula. */
const FORMULA_START = /^[=+\-@\t\r]/;
/** Signed numbers, amounts and phone numbers start like formulas, but call no function and need no escaping. */
const SIGNED_NUMBER = /^[+-][\d\s.,()%$€£-]*$/;
const LINE_BREAK = /[\r\n]/;
/** A heading that contains any common delimiter is quoted, so that a later run can detect which one the file uses. */
const LINE_BREAK_OR_DELIMITER = /[\r\n,;\t|]/;

/** Two or more words of which the first is capitalized, such as "Product name". */
const CAPITALIZED_WORDS = /^\p{Lu}\p{L}*(?: \p{L}+)+$/u;

/** Removes the case, the surrounding spaces, and the apostrophe that escapes a formula. */
const normalizeName = (name: string): string => name.trim().replace(/^'/, '').toLowerCase();

/**
 * Whether `heading` may be the name of `field` as a person has edited it: in another case, with spaces around it, or as
 * words, such as "Product name" for `product_name`.
 */
function isVariantOf(heading: string, field: string): boolean {
  if (normalizeName(heading) === normalizeName(field)) return true;
  const isWords = CAPITALIZED_WORDS.test(heading.trim());
  return isWords && normalizeName(heading).replaceAll(' ', '') === normalizeName(field).replace(/[_-]/g, '');
}

/** Describes the file or stream that a `CsvFormat` writes to. */
export interface CsvOutput {
  /** Names the feed in warnings. */
  readonly name: string;
  /** Whether the output is a file, which can be rewritten with more columns when it is closed. */
  readonly rewritable: boolean;
  warn(message: string): void;
}

interface CsvColumn {
  heading: string;
  /**
   * The item field that fills this column. A column of an existing file has none until an item has a matching field.
   */
  field?: string;
}

/**
 * A crawl under JOBDIR saves this object in its checkpoints, from which a later run resumes. So each key must keep its
 * name and meaning, and a new key needs a default that suits old checkpoints.
 */
interface CsvState {
  columns: CsvColumn[];
  /** The number of columns in the header as it was written. It is 0 until the header is written. */
  headed: number;
  /** Written before the next row: the byte order mark of a new file, or the line end that an existing file lacks. */
  lead: string;
  delimiter: string;
  lineEnd: string;
  /** The file's byte order mark, or an empty string if it has none. */
  bom: string;
  /** The number of rows above the header, such as a `sep=` line. */
  rowsAbove: number;
}

/**
 * The CSV format of RFC 4180. The columns are those of the feed's `fields` option. Without that option, they are the
 * columns of the existing file, plus one for each field that any item has.
 *
 * The header is written with the first item. A field that first appears later gets a column at the end of the row, and
 * `finalize` adds its heading when the file is closed. A stream cannot be rewritten, so there such a field is left out.
 */
export class CsvFormat implements TextFormat {
  /** The text that closes a file. CSV needs none. */
  readonly tail = '';
  readonly state: CsvState;
  private readonly warnings = new WarnOnce((message) => this.output.warn(message));
  private hasCheckedConflicts = false;

  constructor(
    private readonly options: FeedOptions,
    private readonly output: CsvOutput,
  ) {
    const bom = options.bom ? BOM : '';
    const delimiter = options.delimiter ?? ',';
    this.state = { columns: [], headed: 0, lead: bom, delimiter, lineEnd: '\r\n', bom, rowsAbove: 0 };
  }

  /** Adopts the dialect and the columns of an existing file. Returns the byte offset at which the next row belongs. */
  async prepareAppend(file: OwnedFile): Promise<number> {
    const { state } = this;
    const table = await readExistingTable(file, this.options);
    if (!table) {
      // The file is blank and will be overwritten, but it keeps its byte order mark if it has one.
      const start = await file.read(0, Buffer.byteLength(BOM));
      if (start.toString() === BOM) state.bom = BOM;
      state.lead = state.bom;
      return 0;
    }
    state.columns = table.headings.map((heading) => ({ heading }));
    state.headed = table.headings.length;
    state.rowsAbove = table.rowsAbove;
    state.delimiter = table.delimiter;
    state.lineEnd = table.lineEnd ?? state.lineEnd;
    state.bom = table.hasBom ? BOM : '';
    state.lead = await missingLineEnd(file, state.lineEnd);
    return file.size;
  }

  encode(item: Item): string {
    const { state } = this;
    const cells = new Map(Object.entries(item).map(([field, value]) => [field, this.toCell(value)]));
    const assignedFields = new Set(state.columns.map(({ field }) => field));
    for (const field of cells.keys()) if (!assignedFields.has(field)) this.assignColumn(field, cells);
    if (state.columns.length === 0) return '';
    if (!this.hasCheckedConflicts && cells.size > 0) this.warnOfConflicts();

    const header = state.headed === 0 ? this.formatHeadings(state.columns) + state.lineEnd : '';
    const values = state.columns.map(({ field }) => (field === undefined ? '' : (cells.get(field) ?? '')));
    const text = state.lead + header + this.formatRow(values, LINE_BREAK) + state.lineEnd;
    state.headed ||= state.columns.length;
    state.lead = '';
    return text;
  }

  /**
   * Rewrites the file if columns were added after its header was written: it gets their headings, and empty cells in
   * the earlier rows.
   */
  async finalize(path: string): Promise<void> {
    const { columns, delimiter, headed, rowsAbove } = this.state;
    if (headed === 0 || headed === columns.length) return;
    const newHeadings = delimiter + this.formatHeadings(columns.slice(headed));
    await widenFile(path, { delimiter, rowsAbove, newHeadings, columnCount: columns.length });
  }

  /**
   * Assigns a field to the unused column whose heading matches it, even if a person has edited that heading. Without
   * such a column, it adds one if the output allows. `cells` has all the fields of the current item.
   */
  private assignColumn(field: string, cells: ReadonlyMap<string, string>): void {
    const { columns, headed } = this.state;
    const unusedColumns = columns.filter((column) => column.field === undefined);
    const column =
      unusedColumns.find(({ heading }) => heading === field) ??
      unusedColumns.find(({ heading }) => !cells.has(heading) && isVariantOf(heading, field));
    const canAddColumn = headed === 0 || this.output.rewritable;
    if (column) column.field = field;
    else if (canAddColumn) columns.push({ heading: this.newHeading(field), field });
    else this.warnFieldLeftOut(field);
  }

  /**
   * Returns an unused heading for a field. The field's own name may be taken by a column that matched another field.
   */
  private newHeading(field: string): string {
    let name = this.toCell(field);
    while (this.state.columns.some(({ heading }) => heading === name)) name += '_';
    return name;
  }

  private warnFieldLeftOut(field: string): void {
    this.warnings.warn(
      `The field "${field}" came after the CSV header was sent, and is left out. List the columns in FEED_EXPORT_FIELDS.`,
    );
  }

  /**
   * Warns where the options or the first item disagree with the existing file or its checkpoint, which take precedence.
   */
  private warnOfConflicts(): void {
    const { options, output, state } = this;
    this.hasCheckedConflicts = true;
    const messageStart = `The feed ${output.name} was begun`;
    if (options.bom && !state.bom) {
      output.warn(`${messageStart} without a byte order mark, and stays so. Overwrite it with -O to get one.`);
    }
    if (options.delimiter !== undefined && options.delimiter !== state.delimiter) {
      output.warn(`${messageStart} with the delimiter ${describeValue(state.delimiter)}, and keeps it.`);
    }
    const oldColumns = state.columns.slice(0, state.headed);
    if (oldColumns.length > 0 && oldColumns.every(({ field }) => field === undefined)) {
      output.warn(`No heading of ${output.name} matches a field of the first item, so its fields get new columns.`);
    }
  }

  private formatHeadings(columns: readonly CsvColumn[]): string {
    const headings = columns.map(({ heading }) => heading);
    return this.formatRow(headings, LINE_BREAK_OR_DELIMITER);
  }

  /** Returns a row without its line end. A cell is quoted if CSV requires that, or if it matches `alsoQuote`. */
  private formatRow(cells: string[], alsoQuote: RegExp): string {
    // A row of one blank cell would be a blank line, which readers skip.
    if (cells.length === 1 && /^[ \t]*$/.test(cells[0]!)) return `"${cells[0]}"`;
    return stringify([cells], { delimiter: this.state.delimiter, eof: false, quoted_match: alsoQuote });
  }

  /** Returns a value's text. Text that a spreadsheet would run as a formula gets an apostrophe in front. */
  private toCell(value: unknown): string {
    const text = toText(value);
    const looksLikeFormula = typeof value !== 'number' && FORMULA_START.test(text) && !SIGNED_NUMBER.test(text);
    return looksLikeFormula && this.options.escapeFormulas !== false ? `'${text}` : text;
  }
}

/**
 * Converts a value to text. A list of primitive values is joined with commas, as in Scrapy. Anything deeper is JSON.
 */
function toText(value: unknown): string {
  if (typeof value === 'string' || typeof value === 'number') return String(value);
  if (value === undefined || value === null) return '';
  if (Array.isArray(value) && value.every((element) => typeof element !== 'object')) return value.join();
  return toCellJson(value) ?? '';
}
