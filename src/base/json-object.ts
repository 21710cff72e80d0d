import { toError, TscrapyError } from './errors/errors.js';
import { isPlainObject } from './options.js';

/** Reads JSON that must be an object. Its error says what is wrong with "it", for the caller to name. */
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
