import { createReadStream, createWriteStream } from 'node:fs';
import { realpath, rename, rm, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { parse as parseStream } from 'csv-parse';
import { parse } from 'csv-parse/sync';
import { stringify } from 'csv-stringify/sync';
import type { Item } from '../../core/components.js';
import { TscrapyError } from '../../core/errors.js';
import type { FeedOptions } from '../../settings/feed-settings.js';
import { missingLineEnd, readStart, toCellJson, WINDOW, type Format } from '../format.js';
import type { FileOutput } from '../output.js';

const READING = { bom: true, relax_column_count: true, relax_quotes: true, record_delimiter: ['\r\n', '\n', '\r'] };
const FORMULA = /^[=+\-@\t\r]/;
/** Signed numbers, amounts and phone numbers call no function. */
const HARMLESS = /^[+-][\d\s.,()%$€£-]*$/;

const loosely = (name: string): string => name.trim().replace(/^'/, '').toLowerCase();

/** CSV by RFC 4180. The columns are the `fields`, or else those of the file and of every item. */
export class CsvFormat implements Format {
  readonly tail = '';
  readonly state = {
    /** Each column's heading, and the field that fills it once one has come. */
    columns: [] as { heading: string; field?: string }[],
    /** How many columns the written header has. */
    headed: 0,
    lead: '',
    delimiter: ',',
    lineEnd: '\r\n',
    bom: '',
  };

  /** `leftOut` is given where the header cannot be rewritten, and hears of each field that came too late for it. */
  constructor(
    private readonly options: FeedOptions,
    private readonly leftOut?: (field: string) => void,
  ) {}

  async resume(file: FileOutput): Promise<number> {
    const start = await readStart(file);
    if (start.trim() === '' && file.size <= WINDOW) return 0;
    const [header = [], delimiter] = [',', ';', '\t']
      .map((delimiter) => [parse(start, { ...READING, delimiter, to: 1 })[0], delimiter] as const)
      .reduce((best, other) => (other[0]!.length > best[0]!.length ? other : best));
    const rows = parse(start, { ...READING, delimiter, to: 20, skip_records_with_error: true });
    // A spreadsheet may leave empty columns at the right.
    const names = header.slice(0, header.findLastIndex(Boolean) + 1);
    const overhangs = rows.some((row) => row.slice(names.length).some(Boolean));
    if (names.length === 0 || new Set(names).size < names.length || names.includes('') || overhangs) {
      throw new TscrapyError('its first row is not a header that names each column once');
    }
    const lineEnd = /\r\n?|\n/.exec(start)?.[0] ?? this.state.lineEnd;
    Object.assign(this.state, {
      columns: header.map((heading) => ({ heading })),
      headed: header.length,
      lead: await missingLineEnd(file, lineEnd),
      bom: start.startsWith('\ufeff') ? '\ufeff' : '',
      delimiter,
      lineEnd,
    });
    return file.size;
  }

  encode(item: Item): string {
    const { state } = this;
    const cells = new Map(Object.entries(item).map(([field, value]) => [field, this.toCell(value)]));
    for (const field of cells.keys()) this.giveColumn(field, cells);
    if (state.columns.length === 0) return '';
    const row = this.row(state.columns.map(({ field }) => (field === undefined ? '' : (cells.get(field) ?? ''))));
    const text = (state.headed === 0 ? this.header() : state.lead) + row;
    state.headed ||= state.columns.length;
    state.lead = '';
    return text;
  }

  /** Fields that came after the header was written get their names, and the earlier rows their empty cells. */
  async finish(path: string): Promise<void> {
    const { bom, columns, delimiter, headed } = this.state;
    if (headed === 0 || headed === columns.length) return;
    const target = await realpath(path);
    const draft = `${target}.widened`;
    const [header, row] = [bom + this.header(), this.row.bind(this)];
    async function* widen(rows: AsyncIterable<string[]>): AsyncIterable<string> {
      yield header;
      for await (const cells of rows)
        yield row(Array.from({ length: Math.max(columns.length, cells.length) }, (_, i) => cells[i] ?? ''));
    }
    try {
      const rows = parseStream({ ...READING, delimiter, from: 2, skip_empty_lines: true });
      const { mode } = await stat(target);
      await pipeline(createReadStream(target), rows, widen, createWriteStream(draft, { mode, flush: true }));
      await rename(draft, target);
    } finally {
      await rm(draft, { force: true });
    }
  }

  /** A heading that people have retyped, in another case or with spaces, still serves its field. */
  private giveColumn(field: string, cells: ReadonlyMap<string, string>): void {
    const { columns, headed } = this.state;
    if (columns.some((column) => column.field === field)) return;
    const free = columns.filter((column) => column.field === undefined);
    const column =
      free.find(({ heading }) => heading === field) ??
      free.find(({ heading }) => !cells.has(heading) && loosely(heading) === loosely(field));
    if (column) column.field = field;
    else if (headed > 0 && this.leftOut) this.leftOut(field);
    else columns.push({ heading: this.toCell(field), field });
  }

  private header(): string {
    return this.row(this.state.columns.map(({ heading }) => heading));
  }

  private row(cells: string[]): string {
    const { delimiter, lineEnd } = this.state;
    // A row of one empty cell would be a blank line, which readers skip.
    if (cells.length === 1 && cells[0] === '') return `""${lineEnd}`;
    return stringify([cells], { delimiter, record_delimiter: lineEnd, quoted_match: /[\r\n]/ });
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
