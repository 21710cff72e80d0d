import { describeValue, TscrapyError } from '../base/errors/errors.js';

/**
 * Throws if the first row of a CSV file cannot be its header: it looks like a title, or it repeats a name. `line` is
 * the row's line number. The message is a clause, which the scraper logs after the file's request.
 */
export function checkHeader(names: readonly string[], nextRow: readonly string[], line: number): void {
  const countFilled = (cells: readonly string[]): number => cells.filter(Boolean).length;
  if (countFilled(names) === 1 && names[0] && countFilled(nextRow) > 1) {
    throw new TscrapyError(
      `line ${line} names one column, ${describeValue(names[0])}, and the next row has ${countFilled(nextRow)}. If that is a title, set skipLines; if not, set delimiter or headers.`,
    );
  }
  const repeated = names.find((name, index) => name && names.indexOf(name) < index);
  if (repeated) {
    throw new TscrapyError(
      `line ${line} names two columns ${describeValue(repeated)}. Name them with the spider's headers, and set skipLines.`,
    );
  }
}
