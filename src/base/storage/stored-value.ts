import { describeValue, TscrapyError } from '../errors/errors.js';
import { isPlainObject } from '../options.js';

/** A value that JSON cannot hold is stored as `{ "$": kind, "v": content }`. */
interface Tagged {
  readonly $: keyof typeof READERS;
  readonly v: never;
}

const READERS = {
  undefined: () => undefined,
  Number: (text: string) => Number(text),
  BigInt: (text: string) => BigInt(text),
  Date: (time: number | null) => new Date(time ?? NaN),
  Buffer: (base64: string) => Buffer.from(base64, 'base64'),
  URL: (href: string) => new URL(href),
  Set: (values: unknown[]) => new Set(values.map(fromStored)),
  Map: (pairs: unknown[]) => new Map(pairs.map(fromStored) as [unknown, unknown][]),
  Object: (pairs: unknown[]) => Object.fromEntries(pairs.map(fromStored) as [string, unknown][]),
};

/** Names the field that cannot be stored, and what it holds. */
export class Unstorable extends TscrapyError {}

/**
 * Gives what JSON can hold, and `fromStored` can turn back. `path` names the value in an error. With `asData`,
 * instances of other classes and functions become what JSON would make of them, and otherwise they are refused.
 */
export function toStored(root: unknown, path: string, asData = false): unknown {
  const [ancestors, steps]: [unknown[], (string | number)[]] = [[], []];

  function refuse(what: string): never {
    const field = steps.map((step) => (typeof step === 'number' ? `[${step}]` : `.${step}`)).join('');
    throw new Unstorable(`${path}${field} is ${what}`);
  }

  function member(value: unknown, step: string | number): unknown {
    steps.push(step);
    const stored = convert(value);
    steps.pop();
    return stored;
  }

  function convert(value: unknown): unknown {
    if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
    if (typeof value === 'number') {
      return Number.isFinite(value) && !Object.is(value, -0)
        ? value
        : { $: 'Number', v: value === 0 ? '-0' : String(value) };
    }
    if (typeof value === 'bigint') return { $: 'BigInt', v: String(value) };
    if (typeof value !== 'object') {
      return value === undefined || asData ? { $: 'undefined' } : refuse(describeValue(value));
    }
    if (ancestors.includes(value)) refuse('a circular reference');
    ancestors.push(value);
    const stored = convertObject(value);
    ancestors.pop();
    return stored;
  }

  function convertObject(value: object): unknown {
    if (!isPlainObject(value)) {
      if (value instanceof Date) return { $: 'Date', v: value.getTime() };
      if (value instanceof Uint8Array) return { $: 'Buffer', v: Buffer.from(value).toString('base64') };
      if (value instanceof URL) return { $: 'URL', v: value.href };
      if (value instanceof Set) return { $: 'Set', v: Array.from(value, member) };
      if (value instanceof Map) return { $: 'Map', v: Array.from(value, member) };
      if (Array.isArray(value) && value.constructor === Array) return Array.from(value, member);
      if (!asData || value instanceof Promise) refuse(describeValue(value));
    }
    const { toJSON } = value as { toJSON?: unknown };
    if (asData && typeof toJSON === 'function') return convert(toJSON.call(value));
    if (Array.isArray(value)) return Array.from(value, member);
    const pairs = Object.entries(value).map(([key, field]) => [key, member(field, key)] as const);
    return Object.hasOwn(value, '$') ? { $: 'Object', v: pairs } : Object.fromEntries(pairs);
  }

  return convert(root);
}

export function fromStored(stored: unknown): unknown {
  if (typeof stored !== 'object' || stored === null) return stored;
  if (Array.isArray(stored)) return stored.map(fromStored);
  if (!('$' in stored)) {
    return Object.fromEntries(Object.entries(stored).map(([key, field]) => [key, fromStored(field)]));
  }
  const { $: kind, v: content } = stored as Tagged;
  if (!Object.hasOwn(READERS, kind)) throw new TscrapyError(`it holds a value of the unknown kind "${kind}"`);
  return READERS[kind](content);
}
