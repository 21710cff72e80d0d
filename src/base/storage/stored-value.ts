// Converts values to JSON data and back, keeping the types that JSON lacks: undefined, NaN, the infinities, -0, BigInt,
// Date, Buffer, URL, Set and Map. It is used for all user data that is kept under JOBDIR or in Redis, such as `meta`
// and items.
import { describeValue, TscrapyError } from '../errors/errors.js';
import { isPlainObject } from '../options.js';

/**
 * A value that JSON lacks is stored as `{ "$": kind, "v": content }`. An object that has a field `$` of its own would
 * be mistaken for such a tag, so it is stored as the kind `Object`, with a list of its entries.
 */
interface TaggedValue {
  readonly $: keyof typeof DECODERS;
  /** The content, whose real type depends on the kind. `never` lets it be passed to any of the decoders. */
  readonly v: never;
}

const DECODERS = {
  undefined: () => undefined,
  Number: (text: string) => Number(text),
  BigInt: (text: string) => BigInt(text),
  // The time of an invalid date is NaN, which `JSON.stringify` writes as null.
  Date: (time: number | null) => new Date(time ?? NaN),
  Buffer: (base64: string) => Buffer.from(base64, 'base64'),
  URL: (href: string) => new URL(href),
  Set: (values: unknown[]) => new Set(values.map(fromStored)),
  Map: (pairs: unknown[]) => new Map(pairs.map(fromStored) as [unknown, unknown][]),
  Object: (pairs: unknown[]) => Object.fromEntries(pairs.map(fromStored) as [string, unknown][]),
};

/** Thrown for a value that cannot be stored. The message names the field, and says what it contains. */
export class Unstorable extends TscrapyError {}

/**
 * Returns `root` as JSON data that `fromStored` can convert back. `path` names the value in errors.
 * Functions, symbols and instances of other classes are refused, unless `isLenient` is set, as it is for items that go
 * to the feeds. Functions and symbols then become `undefined`, and an object becomes the result of its `toJSON`, or
 * else its enumerable fields. A circular reference is always refused.
 */
export function toStored(root: unknown, path: string, isLenient = false): unknown {
  // These describe the way from `root` to the value that is being converted: the objects, and the keys and indexes.
  const ancestors: unknown[] = [];
  const steps: (string | number)[] = [];

  function refuse(what: string): never {
    const field = steps.map((step) => (typeof step === 'number' ? `[${step}]` : `.${step}`)).join('');
    throw new Unstorable(`${path}${field} is ${what}`);
  }

  function convertMember(value: unknown, step: string | number): unknown {
    steps.push(step);
    const stored = convert(value);
    steps.pop();
    return stored;
  }

  function convert(value: unknown): unknown {
    if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
    if (typeof value === 'number') {
      if (Object.is(value, -0)) return { $: 'Number', v: '-0' };
      return Number.isFinite(value) ? value : { $: 'Number', v: String(value) };
    }
    if (typeof value === 'bigint') return { $: 'BigInt', v: String(value) };
    if (typeof value !== 'object') {
      if (value !== undefined && !isLenient) refuse(describeValue(value));
      return { $: 'undefined' };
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
      if (value instanceof Set) return { $: 'Set', v: Array.from(value, convertMember) };
      if (value instanceof Map) return { $: 'Map', v: Array.from(value, convertMember) };
      if (Array.isArray(value) && value.constructor === Array) return Array.from(value, convertMember);
      // A promise is refused even in lenient mode. It means a forgotten `await`, and would be stored as `{}`.
      if (!isLenient || value instanceof Promise) refuse(describeValue(value));
    }
    const { toJSON } = value as { toJSON?: unknown };
    if (isLenient && typeof toJSON === 'function') return convert(toJSON.call(value));
    // An array that gets this far is an instance of a subclass of Array, in lenient mode.
    if (Array.isArray(value)) return Array.from(value, convertMember);
    const pairs = Object.entries(value).map(([key, field]) => [key, convertMember(field, key)] as const);
    return Object.hasOwn(value, '$') ? { $: 'Object', v: pairs } : Object.fromEntries(pairs);
  }

  return convert(root);
}

/**
 * Converts the result of `toStored` back to a copy of the value. Any `Uint8Array` comes back as a `Buffer`, and what
 * lenient mode has dropped stays lost. Plain JSON data without a field `$` is copied unchanged. An error's message is a
 * clause, which the caller puts after the name of the data.
 */
export function fromStored(stored: unknown): unknown {
  if (typeof stored !== 'object' || stored === null) return stored;
  if (Array.isArray(stored)) return stored.map(fromStored);
  if (!('$' in stored)) {
    return Object.fromEntries(Object.entries(stored).map(([key, field]) => [key, fromStored(field)]));
  }
  const { $: kind, v: content } = stored as TaggedValue;
  if (!Object.hasOwn(DECODERS, kind)) throw new TscrapyError(`it holds a value of the unknown kind "${kind}"`);
  return DECODERS[kind](content);
}
