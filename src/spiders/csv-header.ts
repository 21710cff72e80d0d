import { describeValue, TscrapyError } from '../base/errors/errors.js';

/** Refuses a first row that cannot be the names of the columns, by its own look or that of the `next`. */
export function checkHeader(names: readonly string[], next: readonly string[], line: number): void {
  const filled = (cells: readonly string[]): number => cells.filter(Boolean).length;
  if (filled(names) === 1 && names[0] && filled(next) > 1) {
    throw new TscrapyError(
      `line ${line} names one column, ${describeValue(names[0])}, and the next row has ${filled(next)}. If that is a title, set skipLines; if not, set delimiter or headers.`,
    );
  }
  const repeated = names.find((name, index) => name && names.indexOf(name) < index);
  if (repeated) {
    throw new TscrapyError(
      `line ${line} names two columns ${describeValue(repeated)}. Name them with the spider's headers, and set skipLines.`,
    );
  }
}
