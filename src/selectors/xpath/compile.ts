// Compiles the syntax tree of an XPath query to nested closures, one for each expression. Every closure takes XPath's
// context: a node, its position, the size of its node-set, and the `QueryScope` of the query.
import { describeValue } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { closestName } from '../../base/text/spelling.js';
import type { TreeNode } from '../html/tree.js';
import { SelectorError } from '../query/errors.js';
import { functions } from './functions.js';
import { prefilterForName, compileNodeTest, type NodeMatcher } from './node-test.js';
import { parseXpath } from './parser.js';
import { applyPredicates, createStep, runSteps, type CompiledStep } from './steps.js';
import { QueryError, type Expression, type PathStep } from './syntax.js';
import { arithmetic, comparisons, toBoolean, toNodes, toNumber } from './values.js';
import type { Evaluate, QueryScope, XpathValue } from './values.js';

type ExpressionOf<Kind> = Extract<Expression, { kind: Kind }>;

const CACHE_SIZE = 1000;
const cache = new LruCache<string, Evaluate>(CACHE_SIZE);

/** Compiles a query, or returns it from the cache. Throws a `SelectorError` if the query is not valid XPath 1.0. */
export function compileXpath(query: string): Evaluate {
  return cache.get(query) ?? withQueryInErrors(query, () => cache.set(query, compile(parseXpath(query))));
}

/** Evaluates a query with `node` as its context node. */
export function evaluateXpath(query: string, node: TreeNode, scope: QueryScope): XpathValue {
  const evaluate = compileXpath(query);
  // The context is a node-set of this one node, so its position and its size are 1.
  return withQueryInErrors(query, () => evaluate(node, 1, 1, scope));
}

/** Runs `operation`, and turns a `QueryError` into a `SelectorError` that quotes the query. */
function withQueryInErrors<T>(query: string, operation: () => T): T {
  try {
    return operation();
  } catch (error) {
    throw error instanceof QueryError ? new SelectorError('XPath', query, error.offset + 1, error.message) : error;
  }
}

function compile(expression: Expression): Evaluate {
  switch (expression.kind) {
    case 'constant':
      return () => expression.value;
    case 'variable':
      return (_node, _position, _size, scope) => readVariable(expression, scope);
    case 'call':
      return compileCall(expression);
    case 'binary':
      return compileBinary(expression);
    case 'path':
      return compilePath(expression);
    case 'negate': {
      const operand = compile(expression.operand);
      return (...context) => -toNumber(operand(...context));
    }
    case 'filter': {
      const subject = compileNodes(expression.subject);
      const predicates = expression.predicates.map(compile);
      return (node, position, size, scope) => applyPredicates(subject(node, position, size, scope), predicates, scope);
    }
  }
}

/** Compiles an expression that must evaluate to a node-set. */
function compileNodes(expression: Expression): Evaluate<TreeNode[]> {
  const evaluate = compile(expression);
  return (...context) => toNodes(evaluate(...context), expression.offset);
}

function readVariable({ name, offset }: ExpressionOf<'variable'>, { variables }: QueryScope): XpathValue {
  const value = Object.hasOwn(variables, name) ? variables[name] : undefined;
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean') return value;
  throw new QueryError(offset, `$${name} needs a string, a number or a boolean, and is ${describeValue(value)}`);
}

function compileCall({ name, args, offset }: ExpressionOf<'call'>): Evaluate {
  const callee = functions.get(name);
  if (!callee) {
    const closest = closestName(name, functions.keys());
    const suggestion = closest ? `, but there is ${closest}()` : '';
    throw new QueryError(offset, `there is no function ${name}()${suggestion}`);
  }
  const { minArgs, maxArgs, run } = callee;
  if (args.length < minArgs || args.length > maxArgs) {
    throw new QueryError(offset, `${name}() takes ${describeArity(minArgs, maxArgs)} arguments, not ${args.length}`);
  }
  const operands = args.map(compile);
  return (node, position, size, scope) =>
    run({ node, position, size, scope, offset }, ...operands.map((operand) => operand(node, position, size, scope)));
}

function describeArity(minArgs: number, maxArgs: number): string {
  if (minArgs === maxArgs) return String(minArgs);
  return maxArgs === Infinity ? `${minArgs} or more` : `${minArgs} or ${maxArgs}`;
}

function compileBinary({ operator, ...sides }: ExpressionOf<'binary'>): Evaluate {
  if (operator === '|') {
    const left = compileNodes(sides.left);
    const right = compileNodes(sides.right);
    return (node, position, size, scope) => {
      const union = left(node, position, size, scope).concat(right(node, position, size, scope));
      return scope.tree.sort(union);
    };
  }
  const left = compile(sides.left);
  const right = compile(sides.right);
  if (operator === 'or') return (...context) => toBoolean(left(...context)) || toBoolean(right(...context));
  if (operator === 'and') return (...context) => toBoolean(left(...context)) && toBoolean(right(...context));
  if (operator in comparisons) {
    const compare = comparisons[operator as keyof typeof comparisons];
    return (...context) => compare(left(...context), right(...context));
  }
  const calculate = arithmetic[operator as keyof typeof arithmetic];
  return (...context) => calculate(toNumber(left(...context)), toNumber(right(...context)));
}

function compilePath({ from, steps }: ExpressionOf<'path'>): Evaluate {
  const compiledSteps = mergeDescendantSteps(steps).map(compileStep);
  if (from === 'context') return (node, _position, _size, scope) => runSteps([node], compiledSteps, scope);
  if (from === 'root') return (_node, _position, _size, scope) => runSteps([scope.tree.document], compiledSteps, scope);
  const start = compileNodes(from);
  return (node, position, size, scope) => runSteps(start(node, position, size, scope), compiledSteps, scope);
}

/**
 * Rewrites the two steps of `//a[@href]` as the single step `descendant::a[@href]`, which walks the tree once. A step
 * such as `//a[1]` cannot be rewritten, because its position counts among siblings.
 */
function mergeDescendantSteps(steps: readonly PathStep[]): PathStep[] {
  const merged: PathStep[] = [];
  for (const step of steps) {
    const previous = merged.at(-1);
    const followsDoubleSlash =
      previous?.axis === 'descendant-or-self' && previous.test.kind === 'node' && previous.predicates.length === 0;
    const canMerge = followsDoubleSlash && step.axis === 'child' && !step.predicates.some(needsPosition);
    if (canMerge) merged[merged.length - 1] = { ...step, axis: 'descendant' };
    else merged.push(step);
  }
  return merged;
}

/**
 * Compiles one step. The leading predicates that do not depend on a position become part of the node test, so that they
 * run during the walk. The other predicates run afterwards, on the list of nodes that the walk found.
 */
function compileStep({ axis, test, predicates }: PathStep): CompiledStep {
  const firstPositional = predicates.some(needsPosition) ? predicates.findIndex(needsPosition) : predicates.length;
  // These predicates never read the position or the size, so both are passed as 0.
  const matches = predicates
    .slice(0, firstPositional)
    .map(compile)
    .reduce<NodeMatcher>(
      (earlier, predicate) => (node, scope) => earlier(node, scope) && toBoolean(predicate(node, 0, 0, scope)),
      compileNodeTest(test, axis),
    );
  const positional = predicates[firstPositional];
  // For a predicate such as `[3]`, the walk can stop at the third match.
  const limit = positional?.kind === 'constant' && typeof positional.value === 'number' ? positional.value : Infinity;
  // With a prefilter, the page's index can find descendants of this name without a walk.
  const prefilter = test.kind === 'name' ? prefilterForName(test.prefix, test.local) : undefined;
  return createStep(axis, matches, { predicates: predicates.slice(firstPositional).map(compile), limit, prefilter });
}

/** Whether a predicate depends on the context position or size. A number does: `[2]` means `[position() = 2]`. */
function needsPosition(predicate: Expression): boolean {
  return mayBeNumber(predicate) || readsPosition(predicate);
}

function mayBeNumber(expression: Expression): boolean {
  if (expression.kind === 'constant') return typeof expression.value === 'number';
  if (expression.kind === 'call') return functions.get(expression.name)?.returnsNumber ?? false;
  if (expression.kind === 'binary') return expression.operator in arithmetic;
  return expression.kind === 'variable' || expression.kind === 'negate';
}

/**
 * Whether the expression calls `position()` or `last()`. Nested predicates do not count: they have their own context.
 */
function readsPosition(expression: Expression): boolean {
  switch (expression.kind) {
    case 'call':
      return expression.name === 'position' || expression.name === 'last' || expression.args.some(readsPosition);
    case 'binary':
      return readsPosition(expression.left) || readsPosition(expression.right);
    case 'negate':
      return readsPosition(expression.operand);
    case 'filter':
      return readsPosition(expression.subject);
    case 'path':
      return typeof expression.from === 'object' && readsPosition(expression.from);
    default:
      return false;
  }
}
