import { describeValue, TscrapyError } from './errors/errors.js';
import { didYouMean } from './text/spelling.js';

/** An option that takes a single value or a list. */
export type OneOrMany<T> = T | readonly T[];

/** Returns a `OneOrMany` option as a list, which is empty if the option is missing. */
export function toList<T>(value: OneOrMany<T> | undefined): readonly T[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? (value as readonly T[]) : [value as T];
}

/**
 * Throws if `options` has a name that is not in `known`. Spiders run without a type check, so a misspelt option would
 * otherwise be silently ignored. `owner` is the subject of the error's message.
 */
export function checkOptions(owner: string, options: unknown, known: ReadonlySet<string>): void {
  if (typeof options !== 'object' || options === null) {
    throw new TscrapyError(`${owner} takes its options as an object, not ${describeValue(options)}.`);
  }
  for (const name in options) {
    if (!known.has(name)) throw new TscrapyError(`${owner} has no option "${name}".${didYouMean(name, known)}`);
  }
}

/** Whether `value` is an object literal or has no prototype, as opposed to an array or an instance of a class. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}
