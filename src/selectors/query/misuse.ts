import { describeValue, TscrapyError } from '../../base/errors/errors.js';

export function checkQuery(query: unknown): string {
  if (typeof query !== 'string') throw new TscrapyError(`A query must be a string, not ${describeValue(query)}.`);
  return query;
}

/** For a selector that was put in an item. */
export const notData = (): TscrapyError => new TscrapyError('A selector is not data. Call get() or getAll() on it.');
