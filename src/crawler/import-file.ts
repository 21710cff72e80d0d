import { isUtf8 } from 'node:buffer';
import { readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { relative, resolve } from 'node:path';
import { toError, TscrapyError, UsageError } from '../base/errors/errors.js';

/**
 * Returns the export that a reference such as `./file.ts#Export` names. `setting` is the setting that holds it, for
 * errors.
 */
export async function importExport(ref: string, setting: string): Promise<object> {
  const [file = '', name = 'default'] = ref.split('#');
  const exports = await importFile(file);
  const exported = exports[name];
  if (typeof exported === 'function' || (typeof exported === 'object' && exported)) return exported;
  const available = Object.keys(exports).join(', ') || 'nothing';
  throw new UsageError(`${setting} names ${ref}, but that file exports only: ${available}.`);
}

/** Runs a user's TypeScript or JavaScript file, with no build step, and returns its exports. */
export async function importFile(file: string): Promise<Record<string, unknown>> {
  const path = resolve(file);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) throw new UsageError(`There is no file ${file}.`);
  if (!isUtf8(readFileSync(path))) {
    throw new TscrapyError(`Cannot load ${relative('', path)}: it is not saved as UTF-8.`);
  }
  // jiti compiles TypeScript as it loads it. `require` loads jiti faster than `import`, which first scans it for
  // exports.
  const { createJiti } = createRequire(import.meta.url)('jiti') as typeof import('jiti');
  const [tscrapy, redis] = await Promise.all([import('tscrapy'), import('../plugins/redis/index.js')]);
  // The file's imports of tscrapy resolve to this running copy, wherever the file is, so that `instanceof` works.
  const jiti = createJiti(path, {
    virtualModules: { tscrapy, 'tscrapy/redis': redis },
    tsconfigPaths: true,
    interopDefault: true,
  });
  try {
    return { ...(await jiti.import<Record<string, unknown>>(path)) };
  } catch (cause) {
    const message = toError(cause).message.replace(/\nRequire stack:.*/s, '');
    const problem = message.replace(/\s+/g, ' ');
    throw new TscrapyError(`Cannot load ${relative('', path)}: ${problem}`, { cause });
  }
}
