import type { Namespaces } from '../html/namespaces.js';
import { textOf, type Tree, type TreeNode } from '../html/tree.js';
import { QueryError } from './syntax.js';

/** A value of one of XPath's four types. A node-set is an array in document order, without duplicates. */
export type XpathValue = TreeNode[] | string | number | boolean;

/** The part of the context that stays the same throughout the evaluation of one query. */
export interface QueryScope {
  readonly tree: Tree;
  readonly namespaces: Namespaces;
  readonly variables: Readonly<Record<string, unknown>>;
}

/** A compiled expression. It takes the context node, that node's position from 1, and the size of its node-set. */
export type Evaluate<T = XpathValue> = (node: TreeNode, position: number, size: number, scope: QueryScope) => T;

/** Converts a value as XPath's `string()` does. A node-set yields the text of its first node. */
export function toText(value: XpathValue): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'number') return formatNumber(value);
  if (typeof value === 'boolean') return String(value);
  return value[0] ? textOf(value[0]) : '';
}

/** A decimal number with optional white space around it. `Number` would also accept hexadecimal and empty text. */
const DECIMAL_NUMBER = /^[ \t\r\n]*-?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?[ \t\r\n]*$/;

/** Converts a value as XPath's `number()` does. */
export function toNumber(value: XpathValue): number {
  if (typeof value === 'number' || typeof value === 'boolean') return Number(value);
  const text = toText(value);
  return DECIMAL_NUMBER.test(text) ? Number(text) : NaN;
}

/** Converts a value as XPath's `boolean()` does. */
export function toBoolean(value: XpathValue): boolean {
  return Array.isArray(value) ? value.length > 0 : Boolean(value);
}

/** Returns the value if it is a node-set, and otherwise throws an error for the expression at `offset` of the query. */
export function toNodes(value: XpathValue, offset: number): TreeNode[] {
  if (Array.isArray(value)) return value;
  throw new QueryError(offset, `expected nodes, found a ${typeof value}`);
}

/** Formats a number without an exponent, as XPath requires: `1e-7` becomes `0.0000001`. */
function formatNumber(value: number): string {
  const [, sign, firstDigit, otherDigits = '', exponent] = /^(-?)(\d)(?:\.(\d+))?e([+-]\d+)$/.exec(String(value)) ?? [];
  if (exponent === undefined) return String(value);
  const digits = firstDigit + otherDigits;
  const power = Number(exponent);
  return sign + (power < 0 ? `0.${'0'.repeat(-power - 1)}${digits}` : digits.padEnd(power + 1, '0'));
}

type Scalar = string | number | boolean;

function equal(a: Scalar, b: Scalar): boolean {
  if (typeof a === 'boolean' || typeof b === 'boolean') return Boolean(a) === Boolean(b);
  return typeof a === 'number' || typeof b === 'number' ? toNumber(a) === toNumber(b) : a === b;
}

/**
 * Extends a comparison of scalars to node-sets. The comparison is true if it is true for the text of any node of the
 * set. A node-set that is compared with a boolean is converted to a boolean instead.
 */
function comparison(compare: (a: Scalar, b: Scalar) => boolean): (left: XpathValue, right: XpathValue) => boolean {
  return (left, right) => {
    if (!Array.isArray(left)) {
      if (!Array.isArray(right)) return compare(left, right);
      return typeof left === 'boolean' ? compare(left, right.length > 0) : right.some((b) => compare(left, textOf(b)));
    }
    if (typeof right === 'boolean') return compare(left.length > 0, right);
    if (!Array.isArray(right)) return left.some((a) => compare(textOf(a), right));
    const rightTexts = right.map(textOf);
    return left.map(textOf).some((a) => rightTexts.some((b) => compare(a, b)));
  };
}

/** XPath's comparison operators. */
export const comparisons = {
  '=': comparison(equal),
  '!=': comparison((a, b) => !equal(a, b)),
  '<': comparison((a, b) => toNumber(a) < toNumber(b)),
  '<=': comparison((a, b) => toNumber(a) <= toNumber(b)),
  '>': comparison((a, b) => toNumber(a) > toNumber(b)),
  '>=': comparison((a, b) => toNumber(a) >= toNumber(b)),
};

/** XPath's arithmetic operators. */
export const arithmetic = {
  '+': (a: number, b: number): number => a + b,
  '-': (a: number, b: number): number => a - b,
  '*': (a: number, b: number): number => a * b,
  div: (a: number, b: number): number => a / b,
  mod: (a: number, b: number): number => a % b,
};
