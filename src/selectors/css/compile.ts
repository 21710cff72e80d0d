// Compiles a CSS query to the same steps that XPath queries run on.
//
// css-what parses the query into alternatives (the parts between commas). An alternative is a series of compound
// selectors, such as `a.next[href]`, with combinators between them. Each combinator becomes an XPath axis, each
// compound selector becomes a node test, and the steps run from left to right. A query on an element therefore sees
// that element and its content, and never matches through its ancestors.
//
// A step maps a list of nodes to the next list. A parsed HTML page starts as a compact index, from which DOM nodes are
// built only when a query reaches them. A step's prefilter lets that index skip the elements that cannot match. `scope`
// has the page's tree and the namespaces of the query.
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
import { bloomBitsOf, type Prefilter } from '../html/prefilter.js';
import { closest, isAttribute, isElement, isText, type TreeNode } from '../html/tree.js';
import { SelectorError } from '../query/errors.js';
import type { AxisName } from '../xpath/axes.js';
import { prefilterForName, compileNodeTest, type NodeMatcher } from '../xpath/node-test.js';
import { createStep, runSteps, type CompiledStep } from '../xpath/steps.js';
import { QueryError } from '../xpath/syntax.js';
import type { QueryScope } from '../xpath/values.js';

// css-select is slow to load, and a query of tag names, ids and classes does not need it, so it loads on first use.
const require = createRequire(import.meta.url);

/** One list of steps for each comma-separated alternative of a query. */
type CompiledCss = readonly (readonly CompiledStep[])[];

const CACHE_SIZE = 1000;
const caches = {
  html: new LruCache<string, CompiledCss>(CACHE_SIZE),
  xml: new LruCache<string, CompiledCss>(CACHE_SIZE),
};

const TRAILING_DOTS_AND_SPACE = /(?<![.\s])[.\s]+$/;
/** A query that starts with `/`, `./` or `../`. */
const XPATH_START = /^\s*\.{0,2}\//;

/** Compiles a CSS query, or returns it from the cache. Throws a `SelectorError` if the query is invalid. */
export function compileCss(query: string, xml = false): CompiledCss {
  const cache = xml ? caches.xml : caches.html;
  try {
    return cache.get(query) ?? cache.set(query, compile(query, xml));
  } catch (cause) {
    const problem = toError(cause).message.replace(TRAILING_DOTS_AND_SPACE, '');
    throw new SelectorError('CSS', query, findErrorPosition(query, xml), problem, { cause });
  }
}

/** Returns the nodes that `query` selects in and under `node`, in document order. */
export function evaluateCss(query: string, node: TreeNode, scope: QueryScope): TreeNode[] {
  const alternatives = compileCss(query, scope.tree.xml);
  try {
    const found = alternatives.map((steps) => runSteps([node], steps, scope));
    return found.length === 1 ? found[0]! : scope.tree.sort(found.flat());
  } catch (error) {
    if (!(error instanceof QueryError)) throw error;
    // The only error at this stage is an unknown namespace prefix, as in `prefix|name`.
    throw new SelectorError('CSS', query, query.indexOf('|') + 1, error.message);
  }
}

/** css-what reports no positions, so the error is assumed to follow the longest prefix of the query that compiles. */
function findErrorPosition(query: string, xml: boolean): number {
  for (let length = query.length - 1; length > 0; length--) {
    try {
      compile(query.slice(0, length), xml);
      return length + 1;
    } catch {
      // This prefix is invalid too, so try a shorter one.
    }
  }
  return 1;
}

function compile(query: string, xml: boolean): CompiledCss {
  if (XPATH_START.test(query)) throw new Error('this looks like XPath, which xpath() takes');
  const alternatives = parse(query);
  if (alternatives.length === 0) throw new Error('the query is empty');
  return alternatives.map((tokens) => compileAlternative(tokens, xml));
}

function compileAlternative(tokens: Token[], xml: boolean): CompiledStep[] {
  const last = tokens.at(-1);
  const pseudoElement = last?.type === SelectorType.PseudoElement ? last : undefined;
  const steps: CompiledStep[] = [];
  let combinator: Token | undefined;
  let compound: Token[] = [];
  for (const token of pseudoElement ? tokens.slice(0, -1) : tokens) {
    if (token.type === SelectorType.PseudoElement) throw new Error(`::${token.name} must end its selector`);
    if (!isTraversal(token)) {
      compound.push(token);
      continue;
    }
    if (compound.length > 0) steps.push(...compileCompoundSteps(combinator, compound, xml));
    combinator = token;
    compound = [];
  }
  if (!pseudoElement && compound.length === 0) throw new Error('a selector must follow the combinator');

  // As in Scrapy, `p ::text` and `p *::text` select the element's own text as well as its descendants' text.
  const matchesAnyElement = compound.every(({ type }) => type === SelectorType.Universal);
  const includesSelf = pseudoElement && matchesAnyElement && combinator?.type === SelectorType.Descendant;
  steps.push(...compileCompoundSteps(includesSelf ? undefined : combinator, compound, xml));
  if (pseudoElement) steps.push(compilePseudoElement(pseudoElement.name, pseudoElement.data, xml));
  return steps;
}

/** Compiles one compound selector together with the combinator before it. The first compound has no combinator. */
function compileCompoundSteps(combinator: Token | undefined, compound: Token[], xml: boolean): CompiledStep[] {
  const isScope = (token: Token): boolean => token.type === SelectorType.Pseudo && token.name === 'scope';
  const test = compileCompoundTest(
    compound.filter((token) => !isScope(token)),
    xml,
  );
  const prefilter = prefilterOf(compound);
  if (!combinator) return [createStep(compound.some(isScope) ? 'self' : 'descendant-or-self', test, { prefilter })];
  if (compound.some(isScope)) throw new Error(':scope must start its selector');
  if (combinator.type === SelectorType.Adjacent) {
    return [createStep('following-sibling', isElement, { limit: 1 }), createStep('self', test)];
  }
  const axis = AXIS_BY_COMBINATOR[combinator.type];
  if (!axis) throw new Error(`the ${combinator.type} combinator is not supported`);
  return [createStep(axis, test, { prefilter })];
}

/**
 * Returns the tag name, ids and classes that an element needs in order to match `compound`. The page's index uses them
 * to skip the other elements without building them.
 */
function prefilterOf(compound: readonly Token[]): Prefilter {
  const tag = compound[0]?.type === SelectorType.Tag ? compound[0] : undefined;
  const bloomBits = compound.reduce((all, token) => all | bloomBitsRequiredBy(token), 0);
  return prefilterForName(tag?.namespace ?? null, tag?.name.toLowerCase() ?? '*', bloomBits);
}

/**
 * Returns the Bloom filter bits (see prefilter.ts) that an element must have in order to match `token`. Any test of
 * `id` or `class` requires the attribute to be present. A test for exact words also requires those words.
 */
function bloomBitsRequiredBy(token: Token): number {
  if (token.type !== SelectorType.Attribute || (token.name !== 'id' && token.name !== 'class')) return 0;
  const { namespace, action, value, ignoreCase } = token;
  if (namespace !== null || value === '' || action === AttributeAction.Not) return 0;
  const isExact = ignoreCase !== true && (action === AttributeAction.Equals || action === AttributeAction.Element);
  return bloomBitsOf(Buffer.from(isExact ? value : ''));
}

const AXIS_BY_COMBINATOR: Partial<Record<SelectorType, AxisName>> = {
  [SelectorType.Descendant]: 'descendant',
  [SelectorType.Child]: 'child',
  [SelectorType.Sibling]: 'following-sibling',
};

/** Compiles a compound selector to a test of one node. Only the rarer kinds of selector are left to css-select. */
function compileCompoundTest(compound: Token[], xml: boolean): NodeMatcher {
  const [first] = compound;
  const typeSelector = first?.type === SelectorType.Tag || first?.type === SelectorType.Universal ? first : undefined;
  const name = typeSelector && 'name' in typeSelector ? typeSelector.name : '*';
  const hasName = compileNameTest(typeSelector?.namespace ?? null, xml ? name : name.toLowerCase());
  const otherTokens = compound.slice(typeSelector ? 1 : 0).map(movePrefixIntoName);
  if (otherTokens.every(isIdOrClass)) return otherTokens.reduce(withIdOrClass, hasName);

  const cssSelect = require('css-select') as typeof import('css-select');
  const options = { xmlMode: xml, cacheResults: false, pseudos: EXTRA_PSEUDO_CLASSES };
  const matches = cssSelect.compile<AnyNode, Element>([otherTokens], options);
  const needsCompleteTree = otherTokens.some(mayReadChildren);
  return (node, scope) => {
    if (!hasName(node, scope)) return false;
    if (needsCompleteTree) scope.tree.buildAllNodes();
    return matches(node as Element);
  };
}

/** css-select knows no namespaces, so `[prefix|name]` is matched as the attribute that is spelled `prefix:name`. */
function movePrefixIntoName(token: Token): Token {
  if (token.type !== SelectorType.Attribute || token.namespace === null) return token;
  const hasPrefix = token.namespace !== '' && token.namespace !== '*';
  return { ...token, namespace: null, name: hasPrefix ? `${token.namespace}:${token.name}` : token.name };
}

/**
 * Whether css-select may read the `children` of a node in order to match `token`. Nodes are built lazily, and only the
 * ancestors of a tested element and their siblings are sure to exist. Such a token therefore needs the complete tree.
 */
function mayReadChildren(token: Token): boolean {
  if (token.type !== SelectorType.Pseudo || /-(?:child|of-type)$/.test(token.name)) return false;
  return token.name === 'has' || !Array.isArray(token.data) || token.data.flat().some(mayReadChildren);
}

/** Whether the token is `#id` or `.class`, which css-what parses as attribute selectors with `ignoreCase: 'quirks'`. */
const isIdOrClass = (token: Token): token is AttributeSelector =>
  token.type === SelectorType.Attribute && token.ignoreCase === 'quirks';

/** Returns a matcher that requires the id or class in addition to `test`. */
function withIdOrClass(test: NodeMatcher, { name, value }: AttributeSelector): NodeMatcher {
  const hasValue = (actual = ''): boolean => (name === 'id' ? actual === value : actual.split(/\s/).includes(value));
  return (node, scope) => test(node, scope) && hasValue((node as Element).attribs[name]);
}

function compileNameTest(prefix: string | null, local: string): NodeMatcher {
  if (prefix === '*') return (node) => isElement(node) && (local === '*' || localName(node.name) === local);
  if (local.includes(':')) return (node) => isElement(node) && node.name === local;
  return compileNodeTest({ kind: 'name', prefix: prefix || null, local, offset: 0 }, 'child');
}

const languageOf = ({ attribs }: Element): string | undefined => attribs.lang ?? attribs['xml:lang'];

/** The pseudo-classes that css-select lacks. A downloaded page has no focused element and no target element. */
const EXTRA_PSEUDO_CLASSES = {
  lang(element: Element, wanted?: string | null): boolean {
    const annotated = closest(element, (ancestor) => languageOf(ancestor) !== undefined);
    const range = `${wanted?.replace(/["']/g, '').toLowerCase()}-`;
    return annotated !== undefined && `${languageOf(annotated)!.toLowerCase()}-`.startsWith(range);
  },
  focus: () => false,
  target: () => false,
};

/** Compiles Scrapy's `::text` or `::attr(name)`. The name may be quoted. */
function compilePseudoElement(name: string, argument: string | null, xml: boolean): CompiledStep {
  if (name === 'text' && argument === null) return createStep('child', isText);
  const attribute = argument?.trim().replace(/^(["'])(.*)\1$/, '$2');
  if (name !== 'attr' || !attribute) throw new Error('the pseudo-elements are ::text and ::attr(name)');
  const wanted = xml ? attribute : attribute.toLowerCase();
  return createStep('attribute', (node) => isAttribute(node) && node.name === wanted);
}
