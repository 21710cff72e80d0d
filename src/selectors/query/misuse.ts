import { describeValue, TscrapyError } from '../../base/errors/errors.js';

/** Returns `query`, or throws if the user passed something other than a string. */
export function checkQuery(query: unknown): string {
  if (typeof query !== 'string') throw new TscrapyError(`A query must be a string, not ${describeValue(query)}.`);
  return query;
}

/** The error for serializing a selector, which happens when a user puts one in an item instead of its value. */
export const selectorInItemError = (): TscrapyError =>
  new TscrapyError('A selector is not data. Call get() or getAll() on it.');
