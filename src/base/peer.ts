import { errorCode, TscrapyError } from './errors/errors.js';

/** Loads an optional package. `purpose` is what needs it, as the start of a sentence. */
export async function importPeer<T>(name: string, purpose: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    const missing = errorCode(cause) === 'ERR_MODULE_NOT_FOUND' && (cause as Error).message.includes(`'${name}'`);
    throw missing
      ? new TscrapyError(`${purpose} needs a package that is not installed. Run: npm install ${name}`)
      : cause;
  }
}
