import { isUtf8 } from 'node:buffer';
import { createReadStream, createWriteStream } from 'node:fs';
import { realpath, rename, rm, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { parse as parseStream } from 'csv-parse';
import { parse } from 'csv-parse/sync';
import { stringify } from 'csv-stringify/sync';
import type { Item } from '../core/components.js';
import { TscrapyError } from '../core/errors.js';
import type { FeedOptions } from '../settings/registry.js';
import { missingLineEnd, readStart, toJson, type Format } from './format.js';
import type { FileOutput } from './output.js';

const WINDOW = 256 * 1024;
const READING = { bom: true, relax_column_count: true, relax_quotes: true, record_delimiter: ['\r\n', '\n', '\r'] };
const FORMULA = /^[=+\-@\t\r]/;
/** Signed numbers, amounts and phone numbers call no function. */
const HARMLESS = /^[+-][\d\s.,()%$€£-]*$/;

/** CSV by RFC 4180. The columns are the `fields`, or else those of the file and of every item. */
export class CsvFormat implements Format {
  private readonly columns: Set<string>;
  /** How many columns the written header has. */
  private headed = 0;
  private lead = '';
  private delimiter = ',';
  private lineEnd = '\r\n';
  private bom = '';

  /** `leftOut` is given where the header cannot be rewritten, and hears of each field that came too late for it. */
  constructor(
    private readonly options: FeedOptions,
    private readonly leftOut?: (field: string) => void,
  ) {
    this.columns = new Set(options.fields);
  }

  get tail(): string {
    return '';
  }

  async resume(file: FileOutput): Promise<number> {
    const start = await readStart(file, WINDOW);
    if (start.trim() === '' && file.size <= WINDOW) return 0;
    const bytes = await file.read(0, WINDOW);
    if (!isUtf8(file.size > WINDOW ? bytes.subarray(0, bytes.lastIndexOf(0x0a) + 1) : bytes))
      throw new TscrapyError('it is not UTF-8 text');
    const [header = [], delimiter] = [',', ';', '\t']
      .map((delimiter) => [parse(start, { ...READING, delimiter, to: 1 })[0], delimiter] as const)
      .reduce((best, other) => (other[0]!.length > best[0]!.length ? other : best));
    const rows = parse(start, { ...READING, delimiter, to: 20, skip_records_with_error: true });
    if (new Set(header).size < header.length || header.includes('') || rows.some((row) => row.length > header.length)) {
      throw new TscrapyError('its first row is not a header that names each column once');
    }
    this.columns.clear();
    for (const column of [...header, ...(this.options.fields ?? [])]) this.columns.add(column);
    this.headed = header.length;
    this.delimiter = delimiter;
    this.lineEnd = /\r\n?|\n/.exec(start)?.[0] ?? this.lineEnd;
    this.bom = start.startsWith('\ufeff') ? '\ufeff' : '';
    this.lead = await missingLineEnd(file, this.lineEnd);
    return file.size;
  }

  encode(item: Item): string {
    const cells = new Map(Object.entries(item).map(([field, value]) => [field, this.toCell(value)]));
    for (const field of cells.keys()) {
      if (this.headed === 0 || !this.leftOut) this.columns.add(field);
      else if (!this.columns.has(field)) this.leftOut(field);
    }
    if (this.columns.size === 0) return '';
    const text =
      (this.headed === 0 ? this.header() : this.lead) +
      this.row(Array.from(this.columns, (field) => cells.get(field) ?? ''));
    this.headed ||= this.columns.size;
    this.lead = '';
    return text;
  }

  /** Fields that came after the header was written get their names, and the earlier rows their empty cells. */
  async finish(path: string): Promise<void> {
    if (this.headed === 0 || this.headed === this.columns.size) return;
    const target = await realpath(path);
    const draft = `${target}.${process.pid}.tmp`;
    const [header, width, row] = [this.bom + this.header(), this.columns.size, this.row.bind(this)];
    async function* widen(rows: AsyncIterable<string[]>): AsyncIterable<string> {
      yield header;
      for await (const cells of rows)
        yield row(Array.from({ length: Math.max(width, cells.length) }, (_, i) => cells[i] ?? ''));
    }
    try {
      const rows = parseStream({ ...READING, delimiter: this.delimiter, from: 2, skip_empty_lines: true });
      await pipeline(
        createReadStream(target),
        rows,
        widen,
        createWriteStream(draft, { mode: (await stat(target)).mode }),
      );
      await rename(draft, target);
    } finally {
      await rm(draft, { force: true });
    }
  }

  private header(): string {
    return this.row(Array.from(this.columns, (column) => this.toCell(column)));
  }

  private row(cells: string[]): string {
    // A row of one empty cell would be a blank line, which readers skip.
    if (cells.length === 1 && cells[0] === '') return `""${this.lineEnd}`;
    return stringify([cells], { delimiter: this.delimiter, record_delimiter: this.lineEnd, quoted_match: /[\r\n]/ });
  }

  private toCell(value: unknown): string {
    const text = toText(value);
    const dangerous = typeof value !== 'number' && FORMULA.test(text) && !HARMLESS.test(text);
    return dangerous && this.options.escapeFormulas !== false ? `'${text}` : text;
  }
}

/** A list of plain values is joined with commas, as Scrapy does. Anything deeper is JSON. */
function toText(value: unknown): string {
  if (typeof value === 'string') return value;
  if (value === undefined || value === null) return '';
  if (Array.isArray(value) && value.every((one) => typeof one !== 'object')) return value.join();
  const json = toJson(value) ?? '';
  return json.startsWith('"') ? (JSON.parse(json) as string) : json;
}
