import { createRequire } from 'node:module';
import {
  AttributeAction,
  isTraversal,
  parse,
  SelectorType,
  type AttributeSelector,
  type Selector as Token,
} from 'css-what';
import type { AnyNode, Element } from 'domhandler';
import { toError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { localName } from '../html/namespaces.js';
import { marksOf, type Clue } from '../html/prefilter.js';
import { closest, isAttribute, isElement, isText, type TreeNode } from '../html/tree.js';
import { SelectorError } from '../query/errors.js';
import type { AxisName } from '../xpath/axes.js';
import { clueToName, compileNodeTest, type Test } from '../xpath/node-test.js';
import { makeStep, runSteps, type CompiledStep } from '../xpath/steps.js';
import { QueryFault } from '../xpath/syntax.js';
import type { Scope } from '../xpath/values.js';

// With all that it imports, css-select is slow to load, and a query of names, ids and classes does without it.
const require = createRequire(import.meta.url);

type Query = readonly (readonly CompiledStep[])[];

const caches = { html: new LruCache<string, Query>(1000), xml: new LruCache<string, Query>(1000) };

/**
 * css-select matches each compound, and the combinators run left to right as XPath steps. A query on an element so
 * sees that element and what is in it, and never matches through its ancestors.
 */
export function compileCss(query: string, xml = false): Query {
  const cache = xml ? caches.xml : caches.html;
  try {
    return cache.get(query) ?? cache.set(query, compile(query, xml));
  } catch (cause) {
    const problem = toError(cause).message.replace(/(?<![.\s])[.\s]+$/, '');
    throw new SelectorError('CSS', query, faultPosition(query, xml), problem, { cause });
  }
}

export function evaluateCss(query: string, node: TreeNode, scope: Scope): TreeNode[] {
  const alternatives = compileCss(query, scope.tree.xml);
  try {
    const found = alternatives.map((steps) => runSteps([node], steps, scope));
    return found.length === 1 ? found[0]! : scope.tree.sort(found.flat());
  } catch (error) {
    throw error instanceof QueryFault ? new SelectorError('CSS', query, query.indexOf('|') + 1, error.message) : error;
  }
}

/** css-what gives no positions, so the fault is taken to follow the longest start that compiles. */
function faultPosition(query: string, xml: boolean): number {
  for (let length = query.length - 1; length > 0; length--) {
    try {
      compile(query.slice(0, length), xml);
      return length + 1;
    } catch {
      // This start is faulty too.
    }
  }
  return 1;
}

function compile(query: string, xml: boolean): Query {
  if (/^\s*\.{0,2}\//.test(query)) throw new Error('this looks like XPath, which xpath() takes');
  const alternatives = parse(query);
  if (alternatives.length === 0) throw new Error('the query is empty');
  return alternatives.map((tokens) => compileAlternative(tokens, xml));
}

function compileAlternative(tokens: Token[], xml: boolean): CompiledStep[] {
  const last = tokens.at(-1);
  const pseudo = last?.type === SelectorType.PseudoElement ? last : undefined;
  const steps: CompiledStep[] = [];
  let combinator: Token | undefined;
  let compound: Token[] = [];
  for (const token of pseudo ? tokens.slice(0, -1) : tokens) {
    if (token.type === SelectorType.PseudoElement) throw new Error(`::${token.name} must end its selector`);
    if (!isTraversal(token)) {
      compound.push(token);
      continue;
    }
    if (compound.length > 0) steps.push(...compileSteps(combinator, compound, xml));
    combinator = token;
    compound = [];
  }
  if (!pseudo && compound.length === 0) throw new Error('a selector must follow the combinator');

  // As in Scrapy, `p ::text` and `p *::text` take in the element's own text as well as its descendants'.
  const anyElement = compound.every(({ type }) => type === SelectorType.Universal);
  const inclusive = pseudo && anyElement && combinator?.type === SelectorType.Descendant;
  steps.push(...compileSteps(inclusive ? undefined : combinator, compound, xml));
  return pseudo ? [...steps, compilePseudoElement(pseudo.name, pseudo.data, xml)] : steps;
}

function compileSteps(combinator: Token | undefined, compound: Token[], xml: boolean): CompiledStep[] {
  const isScope = (token: Token): boolean => token.type === SelectorType.Pseudo && token.name === 'scope';
  const test = compileTest(
    compound.filter((token) => !isScope(token)),
    xml,
  );
  const clue = clueOf(compound);
  if (!combinator) return [makeStep(compound.some(isScope) ? 'self' : 'descendant-or-self', test, { clue })];
  if (compound.some(isScope)) throw new Error(':scope must start its selector');
  if (combinator.type === SelectorType.Adjacent) {
    return [makeStep('following-sibling', isElement, { limit: 1 }), makeStep('self', test)];
  }
  const axis = AXES[combinator.type];
  if (!axis) throw new Error(`the ${combinator.type} combinator is not supported`);
  return [makeStep(axis, test, { clue })];
}

function clueOf(compound: readonly Token[]): Clue {
  const tag = compound[0]?.type === SelectorType.Tag ? compound[0] : undefined;
  const marks = compound.reduce((all, token) => all | marksNeededBy(token), 0);
  return clueToName(tag?.namespace ?? null, tag?.name.toLowerCase() ?? '*', marks);
}

/** A test of an id or a class needs that attribute at least, and one of whole words needs those words. */
function marksNeededBy(token: Token): number {
  if (token.type !== SelectorType.Attribute || (token.name !== 'id' && token.name !== 'class')) return 0;
  const { namespace, action, value, ignoreCase } = token;
  if (namespace !== null || value === '' || action === AttributeAction.Not) return 0;
  const isExact = ignoreCase !== true && (action === AttributeAction.Equals || action === AttributeAction.Element);
  return marksOf(Buffer.from(isExact ? value : ''));
}

const AXES: Partial<Record<SelectorType, AxisName>> = {
  [SelectorType.Descendant]: 'descendant',
  [SelectorType.Child]: 'child',
  [SelectorType.Sibling]: 'following-sibling',
};

function compileTest(compound: Token[], xml: boolean): Test {
  const [first] = compound;
  const typed = first?.type === SelectorType.Tag || first?.type === SelectorType.Universal ? first : undefined;
  const name = typed && 'name' in typed ? typed.name : '*';
  const hasName = compileNameTest(typed?.namespace ?? null, xml ? name : name.toLowerCase());
  // css-select knows no namespaces, so an attribute's prefix is matched as the document spells it.
  const rest = compound.slice(typed ? 1 : 0).map((token) =>
    token.type === SelectorType.Attribute && token.namespace !== null
      ? {
          ...token,
          namespace: null,
          name: /^\*?$/.test(token.namespace) ? token.name : `${token.namespace}:${token.name}`,
        }
      : token,
  );
  if (rest.every(isIdOrClass)) return rest.reduce(withIdOrClass, hasName);
  const { compile: compileCompound } = require('css-select') as typeof import('css-select');
  const matches = compileCompound<AnyNode, Element>([rest], { xmlMode: xml, cacheResults: false, pseudos: PSEUDOS });
  const needsWholeTree = rest.some(mayReadChildren);
  return (node, scope) => {
    if (!hasName(node, scope)) return false;
    if (needsWholeTree) scope.tree.complete();
    return matches(node as Element);
  };
}

/** css-select reads `children` itself. An element that it tests has its ancestors and their siblings, and may have no more. */
function mayReadChildren(token: Token): boolean {
  if (token.type !== SelectorType.Pseudo || /-(?:child|of-type)$/.test(token.name)) return false;
  return token.name === 'has' || !Array.isArray(token.data) || token.data.flat().some(mayReadChildren);
}

/** As `#a` and `.a` are parsed. */
const isIdOrClass = (token: Token): token is AttributeSelector =>
  token.type === SelectorType.Attribute && token.ignoreCase === 'quirks';

function withIdOrClass(test: Test, { name, value }: AttributeSelector): Test {
  const fits = (own = ''): boolean => (name === 'id' ? own === value : own.split(/\s/).includes(value));
  return (node, scope) => test(node, scope) && fits((node as Element).attribs[name]);
}

function compileNameTest(prefix: string | null, local: string): Test {
  if (prefix === '*') return (node) => isElement(node) && (local === '*' || localName(node.name) === local);
  if (local.includes(':')) return (node) => isElement(node) && node.name === local;
  return compileNodeTest({ kind: 'name', prefix: prefix || null, local, at: 0 }, 'child');
}

const languageOf = ({ attribs }: Element): string | undefined => attribs.lang ?? attribs['xml:lang'];

const PSEUDOS = {
  lang(element: Element, wanted?: string | null): boolean {
    const marked = closest(element, (at) => languageOf(at) !== undefined);
    const range = `${wanted?.replace(/["']/g, '').toLowerCase()}-`;
    return marked !== undefined && `${languageOf(marked)!.toLowerCase()}-`.startsWith(range);
  },
  focus: () => false,
  target: () => false,
};

function compilePseudoElement(name: string, argument: string | null, xml: boolean): CompiledStep {
  if (name === 'text' && argument === null) return makeStep('child', isText);
  const attribute = argument?.trim().replace(/^(["'])(.*)\1$/, '$2');
  if (name !== 'attr' || !attribute) throw new Error('the pseudo-elements are ::text and ::attr(name)');
  const wanted = xml ? attribute : attribute.toLowerCase();
  return makeStep('attribute', (node) => isAttribute(node) && node.name === wanted);
}
