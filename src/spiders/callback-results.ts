import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { isPlainObject } from '../base/options.js';
import { Response } from '../http/response.js';
import { keepKind } from '../items/define-item.js';
import { ItemLoader } from '../items/item-loader.js';
import type { Item } from '../items/item.js';
import { Selector, SelectorList } from '../selectors/selector.js';

/** What a callback gave, as a sequence: it may be one value, many or none. */
export function toSequence(results: unknown): Iterable<unknown> | AsyncIterable<unknown> {
  if (results === undefined || results === null) return [];
  const many = typeof results === 'object' && (Symbol.iterator in results || Symbol.asyncIterator in results);
  return many && !(results instanceof Uint8Array) ? (results as Iterable<unknown>) : [results];
}

/** Takes a result that is not a request as an item, or says what it should have been. */
export function toItem(value: unknown): Item {
  if (isPlainObject(value)) return keepKind(snapshot(value, []) as Item, value);
  const advice = adviceOn(value);
  if (advice === undefined) return value as Item;
  throw new TscrapyError(`it gave ${describeValue(value)}, which is neither a request nor an item. ${advice}`);
}

/** Copies plain objects and lists, so that a callback can fill one again and again. */
function snapshot(value: unknown, ancestors: readonly unknown[]): unknown {
  if (typeof value !== 'object' || value === null || ancestors.includes(value)) return value;
  const path = [...ancestors, value];
  if (Array.isArray(value) && value.constructor === Array) return value.map((member) => snapshot(member, path));
  if (!isPlainObject(value)) return value;
  const copy = { ...value };
  for (const key in copy) if (typeof copy[key] === 'object') copy[key] = snapshot(copy[key], path);
  return copy;
}

function adviceOn(value: unknown): string | undefined {
  if (typeof value === 'string' || value instanceof URL) {
    return 'To fetch a URL, give response.follow(url) or new Request(url).';
  }
  if (typeof value !== 'object' || value === null) return 'An item is an object, such as { value }.';
  if (value instanceof Selector || value instanceof SelectorList) return 'Put its get() or getAll() in an object.';
  if (value instanceof ItemLoader) return 'Give its loadItem().';
  if (value instanceof Response || value instanceof Error) return 'Put what you need of it in an object.';
  if (Symbol.iterator in value || Symbol.asyncIterator in value) return 'To give each of its values, use yield*.';
  // By its tag, since naming the global would load all of fetch.
  if (Reflect.get(value, Symbol.toStringTag) === 'Request') {
    return "That is the global Request of fetch: add import { Request } from 'tscrapy'.";
  }
  if (value.constructor.name === 'Request') return 'It may come from a second copy of tscrapy: see `npm ls tscrapy`.';
  return undefined;
}
