import { toError, TscrapyError } from '../../base/errors/errors.js';
import { checkOptions, isPlainObject, toList } from '../../base/options.js';
import { findElements, isAttribute, textOf, type TreeNode } from '../html/tree.js';

export interface JsonLdOptions {
  /** Keep only objects with this `@type`, such as `Product`. */
  type?: string;
  /** Leave out a script that is not JSON, in place of an error. */
  skipInvalid?: boolean;
}

const OPTIONS = new Set(['type', 'skipInvalid']);

/** The objects of the JSON-LD scripts in and under `root`, with lists and `@graph` spread. */
export function findJsonLd(root: TreeNode | string, options: JsonLdOptions): Record<string, unknown>[] {
  checkOptions('jsonLd', options, OPTIONS);
  if (typeof root === 'string' || isAttribute(root)) return [];
  const scripts = findElements(
    root,
    ({ name, attribs }) => name === 'script' && /^\s*application\/ld\+json/i.test(attribs.type ?? ''),
  );
  const objects = scripts.flatMap((script, index) => {
    try {
      return spread(JSON.parse(mend(textOf(script)) || 'null'));
    } catch (cause) {
      if (options.skipInvalid) return [];
      const problem = `JSON-LD script ${index + 1} is not JSON: ${toError(cause).message}`;
      throw new TscrapyError(`${problem}. To leave it out, pass { skipInvalid: true }.`, { cause });
    }
  });
  const { type } = options;
  const fits = (name: unknown): boolean => name === type || String(name).replace(/^.*[/#:]/, '') === type;
  return type === undefined ? objects : objects.filter((object) => toList(object['@type']).some(fits));
}

/** Templates wrap scripts in comments or CDATA, and leave raw line ends in strings and commas after last members. */
function mend(script: string): string {
  return script
    .trim()
    .replace(/^(?:(?:\/\/|\/\*)\s*)?(?:<!--|<!\[CDATA\[)(?:\s*\*\/)?/, '')
    .replace(/(?:(?:\/\/|\/\*) ?)?(?:-->|\]\]>)(?: ?\*\/)?$/, '')
    .trim()
    .replace(/;$/, '')
    .replace(/"[^"\\]*(?:\\.[^"\\]*)*"|,(?=\s*[}\]])/gs, (found) =>
      found === ',' ? '' : found.replace(/[\n\r\t]/g, (control) => JSON.stringify(control).slice(1, -1)),
    );
}

function spread(value: unknown): Record<string, unknown>[] {
  if (Array.isArray(value)) return value.flatMap(spread);
  if (!isPlainObject(value)) return [];
  if (!('@graph' in value)) return [value];
  return [...('@type' in value ? [value] : []), ...spread(value['@graph'])];
}
