import { toError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { localName, namespaceOf } from '../html/namespaces.js';
import { attributeOf, closest, findElements, isElement, isInstruction, textOf, type TreeNode } from '../html/tree.js';
import { compilePattern } from '../query/pattern.js';
import { QueryError } from './syntax.js';
import { toBoolean, toNodes, toNumber, toText, type QueryScope, type XpathValue } from './values.js';

/** The context in which an XPath function is called. */
export interface CallContext {
  readonly node: TreeNode;
  readonly position: number;
  readonly size: number;
  readonly scope: QueryScope;
  /** The offset of the call in the query, for error messages. */
  readonly offset: number;
}

/** A function that XPath queries can call. */
export interface XpathFunction {
  readonly minArgs: number;
  readonly maxArgs: number;
  /** The compiler needs to know this, because a predicate that evaluates to a number tests the position. */
  readonly returnsNumber: boolean;
  readonly run: (call: CallContext, ...args: XpathValue[]) => XpathValue;
}

type Implementation<T> = (call: CallContext, ...args: XpathValue[]) => T;

const numberFunction = (minArgs: number, maxArgs: number, run: Implementation<number>): XpathFunction => ({
  minArgs,
  maxArgs,
  run,
  returnsNumber: true,
});

/** Defines a function whose result is not a number. */
const valueFunction = (minArgs: number, maxArgs: number, run: Implementation<XpathValue>): XpathFunction => ({
  minArgs,
  maxArgs,
  run,
  returnsNumber: false,
});

/** Defines a function whose arguments are all converted to strings. */
const stringFunction = (minArgs: number, maxArgs: number, run: (...texts: string[]) => XpathValue): XpathFunction =>
  valueFunction(minArgs, maxArgs, (_, ...args) => run(...args.map(toText)));

/** Defines a function of the first node of its optional argument, which defaults to the context node. */
const nodeFunction = (run: (node: TreeNode, xml: boolean) => string): XpathFunction =>
  valueFunction(0, 1, ({ node, offset, scope }, nodes = [node]) => {
    const [first] = toNodes(nodes, offset);
    return first ? run(first, scope.tree.xml) : '';
  });

const splitWords = (text: string): string[] => text.split(/[ \t\r\n]+/).filter(Boolean);
/** Returns a node's name. domhandler's name for a processing instruction starts with `?`, which is left out. */
const nameOf = (node: TreeNode): string => ('name' in node ? node.name.slice(isInstruction(node) ? 1 : 0) : '');

/** XPath counts characters (not UTF-16 code units) from 1. */
function substring(_: CallContext, text: XpathValue, start: XpathValue, length?: XpathValue): string {
  const from = Math.round(toNumber(start));
  const to = length === undefined ? Infinity : from + Math.round(toNumber(length));
  return [...toText(text)].filter((_, i) => i + 1 >= from && i + 1 < to).join('');
}

/** Replaces each character of `from` with the character at the same index of `to`, or removes it if there is none. */
function translate(text: string, from: string, to: string): string {
  const sources = [...from];
  const targets = [...to];
  return [...text]
    .map((letter) => (sources.includes(letter) ? (targets[sources.indexOf(letter)] ?? '') : letter))
    .join('');
}

function id({ scope }: CallContext, wanted: XpathValue): TreeNode[] {
  const ids = new Set(
    Array.isArray(wanted) ? wanted.flatMap((node) => splitWords(textOf(node))) : splitWords(toText(wanted)),
  );
  // Deleting each id as it is found selects only the first element that has it.
  return findElements(scope.tree.document, (element) =>
    ids.delete(attributeOf(element, scope.tree.xml ? 'xml:id' : 'id') ?? ''),
  );
}

/** Whether the node's language is `wanted` or a variant of it, as `en-GB` is of `en`. */
function lang({ node, scope }: CallContext, wanted: XpathValue): boolean {
  const languageOf = ({ attribs }: { attribs: Record<string, string> }): string | undefined =>
    attribs['xml:lang'] ?? (scope.tree.xml ? undefined : attribs.lang);
  const owner = closest(node, (element) => languageOf(element) !== undefined);
  return owner !== undefined && `${languageOf(owner)}-`.toLowerCase().startsWith(`${toText(wanted).toLowerCase()}-`);
}

function hasClass({ node }: CallContext, ...wanted: XpathValue[]): boolean {
  const classes = isElement(node) ? splitWords(attributeOf(node, 'class') ?? '') : [];
  return wanted.every((name) => classes.includes(toText(name)));
}

const regexCache = new LruCache<string, RegExp>(256);

function compileRegex({ offset }: CallContext, pattern: XpathValue, flags: XpathValue): RegExp {
  const source = toText(pattern);
  const flagText = toText(flags);
  try {
    return (
      regexCache.get(`${flagText}/${source}`) ??
      regexCache.set(`${flagText}/${source}`, compilePattern(source, flagText))
    );
  } catch (error) {
    throw new QueryError(offset, toError(error).message);
  }
}

/** The functions of XPath 1.0 by name, plus the extensions that Scrapy has: `has-class`, `re:test` and `re:replace`. */
export const functions: ReadonlyMap<string, XpathFunction> = new Map(
  Object.entries({
    last: numberFunction(0, 0, ({ size }) => size),
    position: numberFunction(0, 0, ({ position }) => position),
    count: numberFunction(1, 1, ({ offset }, nodes) => toNodes(nodes, offset).length),
    id: valueFunction(1, 1, id),
    name: nodeFunction(nameOf),
    'local-name': nodeFunction((node, xml) => (xml ? localName(nameOf(node)) : nameOf(node))),
    'namespace-uri': nodeFunction((node, xml) => (xml ? namespaceOf(node) : '')),

    string: valueFunction(0, 1, ({ node }, value = [node]) => toText(value)),
    concat: stringFunction(2, Infinity, (...texts) => texts.join('')),
    'starts-with': stringFunction(2, 2, (text, start) => text.startsWith(start)),
    contains: stringFunction(2, 2, (text, part) => text.includes(part)),
    'substring-before': stringFunction(2, 2, (text, part) => text.slice(0, Math.max(text.indexOf(part), 0))),
    'substring-after': stringFunction(2, 2, (text, part) =>
      text.includes(part) ? text.slice(text.indexOf(part) + part.length) : '',
    ),
    substring: valueFunction(2, 3, substring),
    'string-length': numberFunction(0, 1, ({ node }, value = [node]) => [...toText(value)].length),
    'normalize-space': valueFunction(0, 1, ({ node }, value = [node]) => splitWords(toText(value)).join(' ')),
    translate: stringFunction(3, 3, translate),

    boolean: valueFunction(1, 1, (_, value) => toBoolean(value)),
    not: valueFunction(1, 1, (_, value) => !toBoolean(value)),
    true: valueFunction(0, 0, () => true),
    false: valueFunction(0, 0, () => false),
    lang: valueFunction(1, 1, lang),

    number: numberFunction(0, 1, ({ node }, value = [node]) => toNumber(value)),
    sum: numberFunction(1, 1, ({ offset }, nodes) =>
      toNodes(nodes, offset).reduce((sum, node) => sum + toNumber([node]), 0),
    ),
    floor: numberFunction(1, 1, (_, value) => Math.floor(toNumber(value))),
    ceiling: numberFunction(1, 1, (_, value) => Math.ceil(toNumber(value))),
    round: numberFunction(1, 1, (_, value) => Math.round(toNumber(value))),

    'has-class': valueFunction(1, Infinity, hasClass),
    're:test': valueFunction(
      2,
      3,
      (call, text, pattern, flags = '') => toText(text).search(compileRegex(call, pattern, flags)) >= 0,
    ),
    're:replace': valueFunction(4, 4, (call, text, pattern, flags, replacement) =>
      toText(text).replace(compileRegex(call, pattern, flags), toText(replacement)),
    ),
  }),
);
