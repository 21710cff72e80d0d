import { describeValue, TscrapyError } from './errors/errors.js';
import { didYouMean } from './text/spelling.js';

export type OneOrMany<T> = T | readonly T[];

export function toList<T>(value: OneOrMany<T> | undefined): readonly T[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? (value as readonly T[]) : [value as T];
}

/** Spiders run without a type check, so a misspelt option would otherwise be ignored in silence. */
export function checkOptions(owner: string, options: unknown, known: ReadonlySet<string>): void {
  if (typeof options !== 'object' || options === null) {
    throw new TscrapyError(`${owner} takes its options as an object, not ${describeValue(options)}.`);
  }
  for (const name in options) {
    if (!known.has(name)) throw new TscrapyError(`${owner} has no option "${name}".${didYouMean(name, known)}`);
  }
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}
