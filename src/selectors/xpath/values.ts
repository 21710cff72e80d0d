import type { Namespaces } from '../html/namespaces.js';
import { textOf, type Tree, type TreeNode } from '../html/tree.js';
import { QueryFault } from './syntax.js';

/** A node-set is an array in document order with no repeats. */
export type Value = TreeNode[] | string | number | boolean;

/** What stays the same throughout one evaluation. */
export interface Scope {
  readonly tree: Tree;
  readonly namespaces: Namespaces;
  readonly variables: Readonly<Record<string, unknown>>;
}

/** A compiled expression, given the context node with its position and the context's size. */
export type Evaluate<T = Value> = (node: TreeNode, position: number, size: number, scope: Scope) => T;

export function toText(value: Value): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'number') return formatNumber(value);
  if (typeof value === 'boolean') return String(value);
  return value[0] ? textOf(value[0]) : '';
}

export function toNumber(value: Value): number {
  if (typeof value === 'number' || typeof value === 'boolean') return Number(value);
  const text = toText(value);
  return /^[ \t\r\n]*-?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?[ \t\r\n]*$/.test(text) ? Number(text) : NaN;
}

export function toBoolean(value: Value): boolean {
  return Array.isArray(value) ? value.length > 0 : Boolean(value);
}

export function toNodes(value: Value, at: number): TreeNode[] {
  if (Array.isArray(value)) return value;
  throw new QueryFault(at, `expected nodes, found a ${typeof value}`);
}

/** XPath writes no exponent. */
function formatNumber(value: number): string {
  const [, sign, first, rest = '', exponent] = /^(-?)(\d)(?:\.(\d+))?e([+-]\d+)$/.exec(String(value)) ?? [];
  if (exponent === undefined) return String(value);
  const digits = first + rest;
  const power = Number(exponent);
  return sign + (power < 0 ? `0.${'0'.repeat(-power - 1)}${digits}` : digits.padEnd(power + 1, '0'));
}

type Atom = string | number | boolean;

function equal(a: Atom, b: Atom): boolean {
  if (typeof a === 'boolean' || typeof b === 'boolean') return Boolean(a) === Boolean(b);
  return typeof a === 'number' || typeof b === 'number' ? toNumber(a) === toNumber(b) : a === b;
}

/** A comparison with a node-set holds if it holds for any of its nodes. */
function comparison(holds: (a: Atom, b: Atom) => boolean): (left: Value, right: Value) => boolean {
  return (left, right) => {
    if (!Array.isArray(left)) {
      if (!Array.isArray(right)) return holds(left, right);
      return typeof left === 'boolean' ? holds(left, right.length > 0) : right.some((b) => holds(left, textOf(b)));
    }
    if (typeof right === 'boolean') return holds(left.length > 0, right);
    if (!Array.isArray(right)) return left.some((a) => holds(textOf(a), right));
    const others = right.map(textOf);
    return left.map(textOf).some((a) => others.some((b) => holds(a, b)));
  };
}

export const comparisons = {
  '=': comparison(equal),
  '!=': comparison((a, b) => !equal(a, b)),
  '<': comparison((a, b) => toNumber(a) < toNumber(b)),
  '<=': comparison((a, b) => toNumber(a) <= toNumber(b)),
  '>': comparison((a, b) => toNumber(a) > toNumber(b)),
  '>=': comparison((a, b) => toNumber(a) >= toNumber(b)),
};

export const arithmetic = {
  '+': (a: number, b: number): number => a + b,
  '-': (a: number, b: number): number => a - b,
  '*': (a: number, b: number): number => a * b,
  div: (a: number, b: number): number => a / b,
  mod: (a: number, b: number): number => a % b,
};
