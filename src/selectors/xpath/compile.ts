import { describeValue } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { closestName } from '../../base/text/spelling.js';
import type { TreeNode } from '../html/tree.js';
import { SelectorError } from '../query/errors.js';
import { functions } from './functions.js';
import { clueToName, compileNodeTest, type Test } from './node-test.js';
import { parseXpath } from './parser.js';
import { applyPredicates, makeStep, runSteps, type CompiledStep } from './steps.js';
import { QueryFault, type Expression, type Step } from './syntax.js';
import { arithmetic, comparisons, toBoolean, toNodes, toNumber } from './values.js';
import type { Evaluate, Scope, Value } from './values.js';

type Of<Kind> = Extract<Expression, { kind: Kind }>;

const compiled = new LruCache<string, Evaluate>(1000);

/** Compiles a query to closures, once. Throws a SelectorError if it is not XPath 1.0. */
export function compileXpath(query: string): Evaluate {
  return compiled.get(query) ?? naming(query, () => compiled.set(query, compile(parseXpath(query))));
}

export function evaluateXpath(query: string, node: TreeNode, scope: Scope): Value {
  const evaluate = compileXpath(query);
  return naming(query, () => evaluate(node, 1, 1, scope));
}

function naming<T>(query: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof QueryFault ? new SelectorError('XPath', query, error.at + 1, error.message) : error;
  }
}

function compile(expression: Expression): Evaluate {
  switch (expression.kind) {
    case 'constant':
      return () => expression.value;
    case 'variable':
      return (_node, _position, _size, scope) => variable(expression, scope);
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

function compileNodes(expression: Expression): Evaluate<TreeNode[]> {
  const evaluate = compile(expression);
  return (...context) => toNodes(evaluate(...context), expression.at);
}

function variable({ name, at }: Of<'variable'>, { variables }: Scope): Value {
  const value = Object.hasOwn(variables, name) ? variables[name] : undefined;
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean') return value;
  throw new QueryFault(at, `$${name} needs a string, a number or a boolean, and is ${describeValue(value)}`);
}

function compileCall({ name, args, at }: Of<'call'>): Evaluate {
  const callee = functions.get(name);
  if (!callee) {
    const closest = closestName(name, functions.keys());
    throw new QueryFault(at, `there is no function ${name}()${closest ? `, but there is ${closest}()` : ''}`);
  }
  const { least, most, run } = callee;
  if (args.length < least || args.length > most) {
    const expected = least === most ? least : most === Infinity ? `${least} or more` : `${least} or ${most}`;
    throw new QueryFault(at, `${name}() takes ${expected} arguments, not ${args.length}`);
  }
  const operands = args.map(compile);
  return (node, position, size, scope) =>
    run({ node, position, size, scope, at }, ...operands.map((operand) => operand(node, position, size, scope)));
}

function compileBinary({ operator, ...sides }: Of<'binary'>): Evaluate {
  if (operator === '|') {
    const left = compileNodes(sides.left);
    const right = compileNodes(sides.right);
    return (...context) => context[3].tree.sort(left(...context).concat(right(...context)));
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

function compilePath({ from, steps }: Of<'path'>): Evaluate {
  const chain = joinDescents(steps).map(compileStep);
  if (from === 'context') return (node, _position, _size, scope) => runSteps([node], chain, scope);
  if (from === 'root') return (_node, _position, _size, scope) => runSteps([scope.tree.document], chain, scope);
  const start = compileNodes(from);
  return (node, position, size, scope) => runSteps(start(node, position, size, scope), chain, scope);
}

/** `//a[@href]` is `descendant::a[@href]`, one walk. That does not hold for `//a[1]`, which counts among siblings. */
function joinDescents(steps: readonly Step[]): Step[] {
  const joined: Step[] = [];
  for (const step of steps) {
    const last = joined.at(-1);
    const descends = last?.axis === 'descendant-or-self' && last.test.kind === 'node' && last.predicates.length === 0;
    const joins = descends && step.axis === 'child' && !step.predicates.some(needsPosition);
    if (joins) joined[joined.length - 1] = { ...step, axis: 'descendant' };
    else joined.push(step);
  }
  return joined;
}

function compileStep({ axis, test, predicates }: Step): CompiledStep {
  const split = predicates.some(needsPosition) ? predicates.findIndex(needsPosition) : predicates.length;
  const matches = predicates
    .slice(0, split)
    .map(compile)
    .reduce<Test>(
      (earlier, predicate) => (node, scope) => earlier(node, scope) && toBoolean(predicate(node, 0, 0, scope)),
      compileNodeTest(test, axis),
    );
  const next = predicates[split];
  const limit = next?.kind === 'constant' && typeof next.value === 'number' ? next.value : Infinity;
  const clue = test.kind === 'name' ? clueToName(test.prefix, test.local) : undefined;
  return makeStep(axis, matches, { predicates: predicates.slice(split).map(compile), limit, clue });
}

function needsPosition(predicate: Expression): boolean {
  return mayBeNumber(predicate) || readsPosition(predicate);
}

function mayBeNumber(expression: Expression): boolean {
  if (expression.kind === 'constant') return typeof expression.value === 'number';
  if (expression.kind === 'call') return functions.get(expression.name)?.numeric ?? false;
  if (expression.kind === 'binary') return expression.operator in arithmetic;
  return expression.kind === 'variable' || expression.kind === 'negate';
}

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
