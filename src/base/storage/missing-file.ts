import { errorCode } from '../errors/errors.js';

/** For the `catch` of a call on a file that need not exist. It gives nothing if there is none, and throws otherwise. */
export function ignoreMissingFile(error: unknown): undefined {
  if (errorCode(error) !== 'ENOENT') throw error;
}
