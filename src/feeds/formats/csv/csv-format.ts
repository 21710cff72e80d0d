import { stringify } from 'csv-stringify/sync';
import type { FeedOptions } from '../../../api/settings/feed-settings.js';
import { describeValue } from '../../../base/errors/errors.js';
import type { Item } from '../../../items/item.js';
import { missingLineEnd } from '../../existing-text.js';
import { toCellJson, type Format } from '../../format.js';
import type { FileOutput } from '../../owned-file.js';
import { BOM, readExistingTable } from './existing-table.js';
import { widenFile } from './widen.js';

const FORMULA = /^[=+\-@\t\r]/;
/** Signed numbers, amounts and phone numbers call no function. */
const HARMLESS = /^[+-][\d\s.,()%$€£-]*$/;
const LINE_BREAK = /[\r\n]/;
/** Quoting a heading that holds any usual delimiter lets the next run tell which one the file has. */
const LINE_BREAK_OR_DELIMITER = /[\r\n,;\t|]/;

const loosely = (name: string): string => name.trim().replace(/^'/, '').toLowerCase();

/** Whether people may have retyped `field` as `heading`: in another case, with spaces around it, or as words. */
function isRetyped(heading: string, field: string): boolean {
  if (loosely(heading) === loosely(field)) return true;
  const isWords = /^\p{Lu}\p{L}*(?: \p{L}+)+$/u.test(heading.trim());
  return isWords && loosely(heading).replaceAll(' ', '') === loosely(field).replace(/[_-]/g, '');
}

export interface CsvOutput {
  /** For messages. */
  readonly name: string;
  /** The output is a file, which can gain columns when it is closed. */
  readonly rewritable: boolean;
  warn(message: string): void;
}

interface Column {
  heading: string;
  /** The field that fills the column, once one has come. */
  field?: string;
}

/** Checkpoints store this, so a member must keep its meaning, and a new one needs a default that suits old files. */
interface CsvState {
  columns: Column[];
  /** How many columns the written header has. */
  headed: number;
  /** What precedes the next text: the byte order mark of a new file, or the line end that an old one lacks. */
  lead: string;
  delimiter: string;
  lineEnd: string;
  /** The file's byte order mark, if it has one. */
  bom: string;
  /** How many rows precede the header. */
  rowsAbove: number;
}

/** CSV by RFC 4180. The columns are the `fields`, or else those of the file and of every item. */
export class CsvFormat implements Format {
  readonly tail = '';
  readonly state: CsvState;
  private readonly leftOut = new Set<string>();
  private hasEncoded = false;

  constructor(
    private readonly options: FeedOptions,
    private readonly output: CsvOutput,
  ) {
    const bom = options.bom ? BOM : '';
    const delimiter = options.delimiter ?? ',';
    this.state = { columns: [], headed: 0, lead: bom, delimiter, lineEnd: '\r\n', bom, rowsAbove: 0 };
  }

  async resume(file: FileOutput): Promise<number> {
    const { state } = this;
    const table = await readExistingTable(file, this.options);
    if (!table) {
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
    const placed = new Set(state.columns.map(({ field }) => field));
    for (const field of cells.keys()) if (!placed.has(field)) this.giveColumn(field, cells);
    if (state.columns.length === 0) return '';
    if (!this.hasEncoded && cells.size > 0) this.warnOfConflicts();

    const header = state.headed === 0 ? this.headingsText(state.columns) + state.lineEnd : '';
    const values = state.columns.map(({ field }) => (field === undefined ? '' : (cells.get(field) ?? '')));
    const text = state.lead + header + this.rowText(values, LINE_BREAK) + state.lineEnd;
    state.headed ||= state.columns.length;
    state.lead = '';
    return text;
  }

  /** Fields that came after the header was written get their names, and the earlier rows their empty cells. */
  async finish(path: string): Promise<void> {
    const { columns, delimiter, headed, rowsAbove } = this.state;
    if (headed === 0 || headed === columns.length) return;
    const newHeadings = delimiter + this.headingsText(columns.slice(headed));
    await widenFile(path, { delimiter, rowsAbove, newHeadings, width: columns.length });
  }

  /** A heading that people have retyped still serves its field. */
  private giveColumn(field: string, cells: ReadonlyMap<string, string>): void {
    const { columns, headed } = this.state;
    const free = columns.filter((column) => column.field === undefined);
    const column =
      free.find(({ heading }) => heading === field) ??
      free.find(({ heading }) => !cells.has(heading) && isRetyped(heading, field));
    if (column) column.field = field;
    else if (headed > 0 && !this.output.rewritable) this.leaveOut(field);
    else columns.push({ heading: this.newHeading(field), field });
  }

  /** A field's own name may be taken, if it served an earlier field as a retyped heading. */
  private newHeading(field: string): string {
    let name = this.toCell(field);
    while (this.state.columns.some(({ heading }) => heading === name)) name += '_';
    return name;
  }

  private leaveOut(field: string): void {
    if (this.leftOut.has(field)) return;
    this.leftOut.add(field);
    this.output.warn(
      `The field "${field}" came after the CSV header was sent, and is left out. List the columns in FEED_EXPORT_FIELDS.`,
    );
  }

  /** The state may come from a file or a checkpoint, and then it wins over the options. */
  private warnOfConflicts(): void {
    const { options, output, state } = this;
    this.hasEncoded = true;
    const keeps = `The feed ${output.name} was begun`;
    if (options.bom && !state.bom) {
      output.warn(`${keeps} without a byte order mark, and stays so. Overwrite it with -O to get one.`);
    }
    if (options.delimiter !== undefined && options.delimiter !== state.delimiter) {
      output.warn(`${keeps} with the delimiter ${describeValue(state.delimiter)}, and keeps it.`);
    }
    const oldColumns = state.columns.slice(0, state.headed);
    if (oldColumns.length > 0 && oldColumns.every(({ field }) => field === undefined)) {
      output.warn(`No heading of ${output.name} matches a field of the first item, so its fields get new columns.`);
    }
  }

  private headingsText(columns: readonly Column[]): string {
    const headings = columns.map(({ heading }) => heading);
    return this.rowText(headings, LINE_BREAK_OR_DELIMITER);
  }

  /** A row without its line end. A cell is quoted where it must be, or where it matches `quoted`. */
  private rowText(cells: string[], quoted: RegExp): string {
    // A row of one blank cell would be a blank line, which readers skip.
    if (cells.length === 1 && /^[ \t]*$/.test(cells[0]!)) return `"${cells[0]}"`;
    return stringify([cells], { delimiter: this.state.delimiter, eof: false, quoted_match: quoted });
  }

  private toCell(value: unknown): string {
    const text = toText(value);
    const dangerous = typeof value !== 'number' && FORMULA.test(text) && !HARMLESS.test(text);
    return dangerous && this.options.escapeFormulas !== false ? `'${text}` : text;
  }
}

/** A list of plain values is joined with commas, as Scrapy does. Anything deeper is JSON. */
function toText(value: unknown): string {
  if (typeof value === 'string' || typeof value === 'number') return String(value);
  if (value === undefined || value === null) return '';
  if (Array.isArray(value) && value.every((one) => typeof one !== 'object')) return value.join();
  return toCellJson(value) ?? '';
}
