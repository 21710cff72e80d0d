import { toError, TscrapyError } from '../../base/errors/errors.js';
import { checkOptions, isPlainObject, toList } from '../../base/options.js';
import { findElements, isAttribute, textOf, type TreeNode } from '../html/tree.js';

/** The options of `jsonLd()`. */
export interface JsonLdOptions {
  /** Keep only objects with this `@type`, such as `Product`. */
  type?: string;
  /** Skip a script that is not valid JSON, instead of throwing an error. */
  skipInvalid?: boolean;
}

const OPTION_NAMES = new Set(['type', 'skipInvalid']);

/** Returns the objects of the JSON-LD scripts in and under `root`. Arrays and `@graph` members are flattened. */
export function findJsonLd(root: TreeNode | string, options: JsonLdOptions): Record<string, unknown>[] {
  checkOptions('jsonLd', options, OPTION_NAMES);
  if (typeof root === 'string' || isAttribute(root)) return [];
  const scripts = findElements(
    root,
    ({ name, attribs }) => name === 'script' && /^\s*application\/ld\+json/i.test(attribs.type ?? ''),
  );
  const objects = scripts.flatMap((script, index) => {
    try {
      return flattenObjects(JSON.parse(repairJson(textOf(script)) || 'null'));
    } catch (cause) {
      if (options.skipInvalid) return [];
      const problem = `JSON-LD script ${index + 1} is not JSON: ${toError(cause).message}`;
      throw new TscrapyError(`${problem}. To leave it out, pass { skipInvalid: true }.`, { cause });
    }
  });
  const { type } = options;
  // A type may be written in full, as in `https://schema.org/Product` or `schema:Product`.
  const isWantedType = (name: unknown): boolean => name === type || String(name).replace(/^.*[/#:]/, '') === type;
  return type === undefined ? objects : objects.filter((object) => toList(object['@type']).some(isWantedType));
}

/** `<!--` or `<![CDATA[`, possibly inside a JavaScript comment. */
const WRAPPER_START = /^(?:(?:\/\/|\/\*)\s*)?(?:<!--|<!\[CDATA\[)(?:\s*\*\/)?/;
/** `-->` or `]]>`, possibly inside a JavaScript comment. */
const WRAPPER_END = /(?:(?:\/\/|\/\*) ?)?(?:-->|\]\]>)(?: ?\*\/)?$/;
/** Strings are matched too, so that a comma inside a string is never taken for a trailing comma. */
const STRING_OR_TRAILING_COMMA = /"[^"\\]*(?:\\.[^"\\]*)*"|,(?=\s*[}\]])/gs;

/**
 * Repairs the mistakes that page templates commonly make: a comment or CDATA wrapper, a final semicolon, trailing
 * commas, and unescaped line breaks or tabs in strings.
 */
function repairJson(script: string): string {
  const unwrapped = script.trim().replace(WRAPPER_START, '').replace(WRAPPER_END, '').trim().replace(/;$/, '');
  return unwrapped.replace(STRING_OR_TRAILING_COMMA, (match) => (match === ',' ? '' : escapeControls(match)));
}

function escapeControls(text: string): string {
  return text.replace(/[\n\r\t]/g, (control) => JSON.stringify(control).slice(1, -1));
}

function flattenObjects(value: unknown): Record<string, unknown>[] {
  if (Array.isArray(value)) return value.flatMap(flattenObjects);
  if (!isPlainObject(value)) return [];
  if (!('@graph' in value)) return [value];
  // An object that only wraps a graph has no type, and is left out.
  const members = flattenObjects(value['@graph']);
  return '@type' in value ? [value, ...members] : members;
}
