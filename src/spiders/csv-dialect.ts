import { describeValue, TscrapyError } from '../core/errors.js';

const DELIMITERS = [',', ';', '\t', '|'];
const SAMPLE_ROWS = 50;

/** The delimiter that splits the first rows evenly. `columns` is their number, where the spider has named them. */
export function findDelimiter(start: string, quote: string, columns: number): string {
  const mark = `\\u{${quote.codePointAt(0)!.toString(16)}}`;
  const quoted = new RegExp(`(?<=^|[,;\\t|] ?)${mark}(?:[^${mark}]|${mark}${mark})*(?:${mark}|$(?![^]))`, 'gmu');
  const rows = start
    .replace(quoted, 'x')
    .split(/\r\n?|\n/)
    .filter((row) => /[^\s,;|]/.test(row));
  // The sample may end inside a row.
  const sample = (start.length > 16_000 && rows.length > 1 ? rows.slice(0, -1) : rows).slice(0, SAMPLE_ROWS);
  const splits = DELIMITERS.map((delimiter) => {
    const counts = sample.map((row) => row.split(delimiter).length);
    const width = columns || (counts[0] ?? 0);
    return { delimiter, counts, score: width > 1 ? counts.filter((count) => count === width).length : 0 };
  }).sort((a, b) => b.score - a.score);
  const [best, next] = [splits[0]!, splits[1]!];
  if (best.score === 0) {
    const mostRows = splits.find(
      ({ counts }) => counts.filter((count) => count > 1).length * 2 >= Math.max(counts.length, 1),
    );
    if (!mostRows || columns > 0) return mostRows?.delimiter ?? ',';
    throw new TscrapyError(
      `its first row has one column, but most rows hold ${describeValue(mostRows.delimiter)}. If it starts with a title or notes, set skipLines; if not, set delimiter.`,
    );
  }
  if (best.score > next.score) return best.delimiter;
  throw new TscrapyError(
    `its delimiter may be ${describeValue(best.delimiter)} or ${describeValue(next.delimiter)}. Set the spider's delimiter.`,
  );
}

/** Refuses a first row that cannot be the names of the columns, by its own look or that of the `next`. */
export function checkHeader(names: readonly string[], next: readonly string[], line: number): void {
  const filled = (cells: readonly string[]): number => cells.filter(Boolean).length;
  if (filled(names) === 1 && names[0] && filled(next) > 1) {
    throw new TscrapyError(
      `line ${line} names one column, ${describeValue(names[0])}, and the next row has ${filled(next)}. If that is a title, set skipLines; if not, set delimiter or headers.`,
    );
  }
  const seen = new Set<string>();
  const repeated = names.find((name) => name && seen.size === seen.add(name).size);
  if (repeated) {
    throw new TscrapyError(
      `line ${line} names two columns ${describeValue(repeated)}. Name them with the spider's headers, and set skipLines.`,
    );
  }
}
