import { toError } from '../errors/errors.js';

/** As in "1 item" and "2 items". `figure` is the count as it is to be written. */
export const pluralize = (count: number, noun: string, figure = String(count)): string =>
  `${figure} ${noun}${count === 1 ? '' : 's'}`;

/** An error's message without its full stop, to stand inside another sentence. */
export const asClause = (error: unknown): string => toError(error).message.replace(/\.$/, '');
