import { describeValue, toError, TscrapyError } from '../base/errors/errors.js';
import { detectDelimiter, readSepLine } from '../base/text/csv-dialect.js';
import { peek } from './feed-text.js';

export interface CsvOptions {
  readonly delimiter: string;
  readonly quotechar: string;
  readonly headers: readonly string[];
  readonly skipLines: number;
  readonly trim: boolean;
}

export interface CsvRecord {
  readonly cells: string[];
  /** The line on which it ends, counted from 1. */
  readonly line: number;
}

/** The rows that are not blank. A fault in the file is thrown after the rows before it. */
export async function* csvRecords(text: Generator<string, void>, options: CsvOptions): AsyncIterable<CsvRecord> {
  const { parse } = await import('csv-parse');
  const [start, all] = peek(text);
  if (/^\s*<(?:!doctype html|html|\?xml)/i.test(start)) throw new TscrapyError('it is HTML or XML, not CSV.');
  const stated = readSepLine(start)?.delimiter;
  const skipped = options.skipLines + (stated ? 1 : 0);
  const head = new RegExp(`^(?:[^\\r\\n]*(?:\\r\\n|\\r(?!\\n)|\\n|$)){${skipped}}`).exec(start)![0];
  const records: CsvRecord[] = [];
  const parser = parse({
    delimiter: options.delimiter || stated || chooseDelimiter(start.slice(head.length), options),
    quote: options.quotechar,
    escape: options.quotechar,
    record_delimiter: ['\r\n', '\n', '\r'],
    trim: options.trim,
    relax_quotes: true,
    relax_column_count: true,
    // Taken here, since a stream that fails discards the rows that it holds.
    on_record(cells: string[], { lines }) {
      if (cells.some((cell) => cell.trim())) records.push({ cells, line: lines + skipped });
      return null;
    },
  });
  const failure = new Promise<unknown>((resolve) => parser.on('error', resolve).on('end', resolve).resume());
  let [offset, fault]: [number, unknown] = [head.length, undefined];
  for (const piece of all) {
    fault = await new Promise((resolve) => parser.write(piece.slice(offset), resolve));
    offset = 0;
    if (fault) break;
    yield* records.splice(0);
  }
  if (!fault) fault = await (parser.end(), failure);
  yield* records;
  if (fault) throw new TscrapyError(`it is not valid CSV. ${toError(fault).message}`, { cause: fault });
}

function chooseDelimiter(sample: string, { quotechar, headers }: CsvOptions): string {
  const { candidates, inMostRows } = detectDelimiter(sample, { quote: quotechar, columns: headers.length });
  if (candidates.length > 1) {
    const choices = candidates.map(describeValue).join(' or ');
    throw new TscrapyError(`its delimiter may be ${choices}. Set the spider's delimiter.`);
  }
  if (inMostRows && headers.length === 0) {
    throw new TscrapyError(
      `its first row has one column, but most rows hold ${describeValue(inMostRows)}. If it starts with a title or notes, set skipLines; if not, set delimiter.`,
    );
  }
  return candidates[0] ?? inMostRows ?? ',';
}
