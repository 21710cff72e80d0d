import { errorCode, TscrapyError } from './errors/errors.js';

/**
 * Imports the optional peer dependency `name` with `load`, and tells the user to install it if it is missing.
 * `purpose` names the feature that needs the package, and begins the error's message.
 */
export async function importPeer<T>(name: string, purpose: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    const isMissing = errorCode(cause) === 'ERR_MODULE_NOT_FOUND' && (cause as Error).message.includes(`'${name}'`);
    if (!isMissing) throw cause;
    throw new TscrapyError(`${purpose} needs a package that is not installed. Run: npm install ${name}`);
  }
}
