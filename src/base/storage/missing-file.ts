import { errorCode } from '../errors/errors.js';

/**
 * A `catch` handler for an operation on a file that may not exist. It ignores `ENOENT`, and throws any other error
 * again.
 */
export function ignoreMissingFile(error: unknown): undefined {
  if (errorCode(error) !== 'ENOENT') throw error;
}
