import { toError } from '../errors/errors.js';

/**
 * Returns a count with its noun, as in "1 item" and "2 items". `figure` replaces the digits, for example with "1,000".
 */
export const pluralize = (count: number, noun: string, figure = String(count)): string =>
  `${figure} ${noun}${count === 1 ? '' : 's'}`;

/** Returns an error's message without its full stop, for use inside another sentence. */
export const asClause = (error: unknown): string => toError(error).message.replace(/\.$/, '');
