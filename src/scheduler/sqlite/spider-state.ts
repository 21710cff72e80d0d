import { TscrapyError } from '../../base/errors/errors.js';
import { toStored, Unstorable } from '../../base/storage/stored-value.js';

/** Converts `spider.state` to JSON data, or throws an error that names the field that cannot be stored. */
export function storeState(state: Record<string, unknown>): unknown {
  try {
    return toStored(state, 'spider.state');
  } catch (error) {
    if (!(error instanceof Unstorable)) throw error;
    throw new TscrapyError(`${error.message}, which cannot be stored in JOBDIR. Keep it in a field of the spider.`);
  }
}
