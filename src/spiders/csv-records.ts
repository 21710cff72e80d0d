// Reads the rows of a CSV file, for `CSVFeedSpider` and the service's list of sites. The error messages are clauses
// about the file, which the caller reports after the file's URL or name.
import { describeValue, toError, TscrapyError } from '../base/errors/errors.js';
import { detectDelimiter, readSepLine } from '../base/text/csv-dialect.js';
import { peek } from './feed-text.js';

/**
 * How a CSV file is written. An empty `delimiter` is detected, and `headers` only helps with that. `CSVFeedSpider`
 * documents these options.
 */
export interface CsvOptions {
  readonly delimiter: string;
  readonly quotechar: string;
  readonly headers: readonly string[];
  readonly skipLines: number;
  readonly trim: boolean;
}

/** One row of a CSV file. */
export interface CsvRecord {
  readonly cells: string[];
  /** The number of the line on which the row ends, counted from 1. */
  readonly line: number;
}

/** Yields the rows that are not blank. If the file is invalid, it throws after yielding the rows before the error. */
export async function* readCsvRecords(text: Generator<string, void>, options: CsvOptions): AsyncIterable<CsvRecord> {
  const { parse } = await import('csv-parse');
  // `start` is the first chunk of the text, and `chunks` still includes it.
  const [start, chunks] = peek(text);
  if (/^\s*<(?:!doctype html|html|\?xml)/i.test(start)) throw new TscrapyError('it is HTML or XML, not CSV.');
  // Excel may start a file with a line such as `sep=;`.
  const statedDelimiter = readSepLine(start)?.delimiter;
  const skippedLines = options.skipLines + (statedDelimiter ? 1 : 0);
  // This matches that many lines, whatever their line breaks.
  const skippedText = new RegExp(`^(?:[^\\r\\n]*(?:\\r\\n|\\r(?!\\n)|\\n|$)){${skippedLines}}`).exec(start)![0];
  const records: CsvRecord[] = [];
  const parser = parse({
    delimiter: options.delimiter || statedDelimiter || chooseDelimiter(start.slice(skippedText.length), options),
    quote: options.quotechar,
    escape: options.quotechar,
    record_delimiter: ['\r\n', '\n', '\r'],
    trim: options.trim,
    relax_quotes: true,
    relax_column_count: true,
    // The rows are collected here and not read from the stream, because a stream that fails discards its buffer.
    on_record(cells: string[], { lines }) {
      if (cells.some((cell) => cell.trim())) records.push({ cells, line: lines + skippedLines });
      return null;
    },
  });
  const parserResult = new Promise<unknown>((resolve) => parser.on('error', resolve).on('end', resolve).resume());
  let charsToSkip = skippedText.length;
  let error: unknown;
  for (const chunk of chunks) {
    error = await new Promise((resolve) => parser.write(chunk.slice(charsToSkip), resolve));
    charsToSkip = 0;
    if (error) break;
    yield* records.splice(0);
  }
  if (!error) {
    parser.end();
    error = await parserResult;
  }
  yield* records;
  if (error) throw new TscrapyError(`it is not valid CSV. ${toError(error).message}`, { cause: error });
}

/** Detects the delimiter from the start of the table, and throws if it is ambiguous. */
function chooseDelimiter(sample: string, { quotechar, headers }: CsvOptions): string {
  // `candidates` are the delimiters that fit the table best. If there is none, `inMostRows` may name one that most rows
  // contain although the first row does not.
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
