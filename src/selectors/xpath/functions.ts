import { toError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { localName, namespaceOf } from '../html/namespaces.js';
import { attributeOf, closest, findElements, isElement, isInstruction, textOf, type TreeNode } from '../html/tree.js';
import { compilePattern } from '../query/pattern.js';
import { QueryFault } from './syntax.js';
import { toBoolean, toNodes, toNumber, toText, type Scope, type Value } from './values.js';

export interface Call {
  readonly node: TreeNode;
  readonly position: number;
  readonly size: number;
  readonly scope: Scope;
  /** The call's offset in the query. */
  readonly at: number;
}

export interface XpathFunction {
  readonly least: number;
  readonly most: number;
  /** A predicate that gives a number tests the position. */
  readonly numeric: boolean;
  readonly run: (call: Call, ...args: Value[]) => Value;
}

type Run<T> = (call: Call, ...args: Value[]) => T;
const numeric = (least: number, most: number, run: Run<number>): XpathFunction => ({ least, most, run, numeric: true });
const other = (least: number, most: number, run: Run<Value>): XpathFunction => ({ least, most, run, numeric: false });
const onTexts = (least: number, most: number, run: (...texts: string[]) => Value): XpathFunction =>
  other(least, most, (_, ...args) => run(...args.map(toText)));
const onFirstNode = (run: (node: TreeNode, xml: boolean) => string): XpathFunction =>
  other(0, 1, ({ node, at, scope }, nodes = [node]) => {
    const [first] = toNodes(nodes, at);
    return first ? run(first, scope.tree.xml) : '';
  });

const words = (text: string): string[] => text.split(/[ \t\r\n]+/).filter(Boolean);
const nameOf = (node: TreeNode): string => ('name' in node ? node.name.slice(isInstruction(node) ? 1 : 0) : '');

function substring(_: Call, text: Value, start: Value, length?: Value): string {
  const from = Math.round(toNumber(start));
  const to = length === undefined ? Infinity : from + Math.round(toNumber(length));
  return [...toText(text)].filter((_, i) => i + 1 >= from && i + 1 < to).join('');
}

function translate(text: string, from: string, to: string): string {
  const sources = [...from];
  const targets = [...to];
  return [...text]
    .map((letter) => (sources.includes(letter) ? (targets[sources.indexOf(letter)] ?? '') : letter))
    .join('');
}

function id({ scope }: Call, wanted: Value): TreeNode[] {
  const ids = new Set(Array.isArray(wanted) ? wanted.flatMap((node) => words(textOf(node))) : words(toText(wanted)));
  return findElements(scope.tree.document, (element) =>
    ids.delete(attributeOf(element, scope.tree.xml ? 'xml:id' : 'id') ?? ''),
  );
}

function lang({ node, scope }: Call, wanted: Value): boolean {
  const languageOf = ({ attribs }: { attribs: Record<string, string> }): string | undefined =>
    attribs['xml:lang'] ?? (scope.tree.xml ? undefined : attribs.lang);
  const owner = closest(node, (element) => languageOf(element) !== undefined);
  return owner !== undefined && `${languageOf(owner)}-`.toLowerCase().startsWith(`${toText(wanted).toLowerCase()}-`);
}

function hasClass({ node }: Call, ...wanted: Value[]): boolean {
  const classes = isElement(node) ? words(attributeOf(node, 'class') ?? '') : [];
  return wanted.every((name) => classes.includes(toText(name)));
}

const regexes = new LruCache<string, RegExp>(256);

function regex({ at }: Call, pattern: Value, flags: Value): RegExp {
  const source = toText(pattern);
  const modes = toText(flags);
  try {
    return regexes.get(`${modes}/${source}`) ?? regexes.set(`${modes}/${source}`, compilePattern(source, modes));
  } catch (error) {
    throw new QueryFault(at, toError(error).message);
  }
}

export const functions: ReadonlyMap<string, XpathFunction> = new Map(
  Object.entries({
    last: numeric(0, 0, ({ size }) => size),
    position: numeric(0, 0, ({ position }) => position),
    count: numeric(1, 1, ({ at }, nodes) => toNodes(nodes, at).length),
    id: other(1, 1, id),
    name: onFirstNode(nameOf),
    'local-name': onFirstNode((node, xml) => (xml ? localName(nameOf(node)) : nameOf(node))),
    'namespace-uri': onFirstNode((node, xml) => (xml ? namespaceOf(node) : '')),

    string: other(0, 1, ({ node }, value = [node]) => toText(value)),
    concat: onTexts(2, Infinity, (...texts) => texts.join('')),
    'starts-with': onTexts(2, 2, (text, start) => text.startsWith(start)),
    contains: onTexts(2, 2, (text, part) => text.includes(part)),
    'substring-before': onTexts(2, 2, (text, part) => text.slice(0, Math.max(text.indexOf(part), 0))),
    'substring-after': onTexts(2, 2, (text, part) =>
      text.includes(part) ? text.slice(text.indexOf(part) + part.length) : '',
    ),
    substring: other(2, 3, substring),
    'string-length': numeric(0, 1, ({ node }, value = [node]) => [...toText(value)].length),
    'normalize-space': other(0, 1, ({ node }, value = [node]) => words(toText(value)).join(' ')),
    translate: onTexts(3, 3, translate),

    boolean: other(1, 1, (_, value) => toBoolean(value)),
    not: other(1, 1, (_, value) => !toBoolean(value)),
    true: other(0, 0, () => true),
    false: other(0, 0, () => false),
    lang: other(1, 1, lang),

    number: numeric(0, 1, ({ node }, value = [node]) => toNumber(value)),
    sum: numeric(1, 1, ({ at }, nodes) => toNodes(nodes, at).reduce((sum, node) => sum + toNumber([node]), 0)),
    floor: numeric(1, 1, (_, value) => Math.floor(toNumber(value))),
    ceiling: numeric(1, 1, (_, value) => Math.ceil(toNumber(value))),
    round: numeric(1, 1, (_, value) => Math.round(toNumber(value))),

    'has-class': other(1, Infinity, hasClass),
    're:test': other(2, 3, (call, text, pattern, flags = '') => toText(text).search(regex(call, pattern, flags)) >= 0),
    're:replace': other(4, 4, (call, text, pattern, flags, by) =>
      toText(text).replace(regex(call, pattern, flags), toText(by)),
    ),
  }),
);
