import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { isPlainObject } from '../base/options.js';
import { Response } from '../http/response.js';
import { inheritDefinition } from '../items/define-item.js';
import { ItemLoader } from '../items/item-loader.js';
import type { Item } from '../items/item.js';
import { Selector, SelectorList } from '../selectors/selector.js';

/** Returns the result of a callback as a sequence. The result may be one value, an iterable of values, or nothing. */
export function toSequence(results: unknown): Iterable<unknown> | AsyncIterable<unknown> {
  if (results === undefined || results === null) return [];
  const isIterable = typeof results === 'object' && (Symbol.iterator in results || Symbol.asyncIterator in results);
  return isIterable && !(results instanceof Uint8Array) ? (results as Iterable<unknown>) : [results];
}

/**
 * Returns a value that a callback has produced, and that is not a request, as an item. A plain object is copied deeply.
 * For a common mistake, it throws an error with advice instead. The scraper logs that error after the callback's name,
 * so its "it" is the callback.
 */
export function toItem(value: unknown): Item {
  // If the item was made with a `defineItem` definition, its copy keeps that definition, and so is still validated.
  if (isPlainObject(value)) return inheritDefinition(snapshot(value, []) as Item, value);
  const advice = adviceForNonItem(value);
  if (advice === undefined) return value as Item;
  throw new TscrapyError(`it gave ${describeValue(value)}, which is neither a request nor an item. ${advice}`);
}

/**
 * Copies plain objects and arrays deeply, so that a callback can change and yield one object repeatedly. `ancestors`
 * keeps a circular reference from recursing for ever.
 */
function snapshot(value: unknown, ancestors: readonly unknown[]): unknown {
  if (typeof value !== 'object' || value === null || ancestors.includes(value)) return value;
  const path = [...ancestors, value];
  if (Array.isArray(value) && value.constructor === Array) return value.map((member) => snapshot(member, path));
  if (!isPlainObject(value)) return value;
  const copy = { ...value };
  for (const key in copy) if (typeof copy[key] === 'object') copy[key] = snapshot(copy[key], path);
  return copy;
}

/** Returns what the user should have yielded instead of `value`, or `undefined` if `value` can be an item. */
function adviceForNonItem(value: unknown): string | undefined {
  if (typeof value === 'string' || value instanceof URL) {
    return 'To fetch a URL, give response.follow(url) or new Request(url).';
  }
  if (typeof value !== 'object' || value === null) return 'An item is an object, such as { value }.';
  if (value instanceof Selector || value instanceof SelectorList) return 'Put its get() or getAll() in an object.';
  if (value instanceof ItemLoader) return 'Give its loadItem().';
  if (value instanceof Response || value instanceof Error) return 'Put what you need of it in an object.';
  if (Symbol.iterator in value || Symbol.asyncIterator in value) return 'To give each of its values, use yield*.';
  // The global Request is recognized by its tag, because referring to that global would load all of fetch.
  if (Reflect.get(value, Symbol.toStringTag) === 'Request') {
    return "That is the global Request of fetch: add import { Request } from 'tscrapy'.";
  }
  if (value.constructor.name === 'Request') return 'It may come from a second copy of tscrapy: see `npm ls tscrapy`.';
  return undefined;
}
