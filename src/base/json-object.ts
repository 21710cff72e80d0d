import { toError, TscrapyError } from './errors/errors.js';
import { isPlainObject } from './options.js';

/**
 * Parses JSON that must be an object. An error's message is a clause such as "it is not valid JSON", which the caller
 * puts into a sentence of its own.
 */
export function parseJsonObject(text: string): Record<string, unknown> {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch (error) {
    throw new TscrapyError(`it is not valid JSON (${toError(error).message})`);
  }
  if (isPlainObject(parsed)) return parsed;
  throw new TscrapyError('it is not a JSON object');
}
