import { isUtf8 } from 'node:buffer';
import { readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { relative, resolve } from 'node:path';
import { toError, TscrapyError, UsageError } from '../base/errors/errors.js';

/** What `./file.ts#Export` names. `setting` is where that was written. */
export async function importExport(ref: string, setting: string): Promise<object> {
  const [file = '', name = 'default'] = ref.split('#');
  const exports = await importFile(file);
  const source = exports[name];
  if (typeof source === 'function' || (typeof source === 'object' && source)) return source;
  throw new UsageError(
    `${setting} names ${ref}, but that file exports only: ${Object.keys(exports).join(', ') || 'nothing'}.`,
  );
}

/** Runs a user's TypeScript or JavaScript file, with no build step, and gives its exports. */
export async function importFile(file: string): Promise<Record<string, unknown>> {
  const path = resolve(file);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) throw new UsageError(`There is no file ${file}.`);
  if (!isUtf8(readFileSync(path))) {
    throw new TscrapyError(`Cannot load ${relative('', path)}: it is not saved as UTF-8.`);
  }
  // An import would first scan all of jiti for the names that it exports.
  const { createJiti } = createRequire(import.meta.url)('jiti') as typeof import('jiti');
  const [tscrapy, redis] = await Promise.all([import('tscrapy'), import('../plugins/redis/index.js')]);
  // The file gets the running copy of the package, so that its classes are ours wherever it lies.
  const jiti = createJiti(path, {
    virtualModules: { tscrapy, 'tscrapy/redis': redis },
    tsconfigPaths: true,
    interopDefault: true,
  });
  try {
    return { ...(await jiti.import<Record<string, unknown>>(path)) };
  } catch (cause) {
    const problem = toError(cause)
      .message.replace(/\nRequire stack:.*/s, '')
      .replace(/\s+/g, ' ');
    throw new TscrapyError(`Cannot load ${relative('', path)}: ${problem}`, { cause });
  }
}
