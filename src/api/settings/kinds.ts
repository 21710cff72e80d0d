import { describeValue, toError, UsageError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { plainLines, withoutComment } from '../../base/text/list-reader.js';
import { didYouMean } from '../../base/text/spelling.js';

/** Checks a setting's value. Text, which is all that `-s` and the environment can give, is converted first. */
export type Kind<T> = (value: unknown, name: string) => T;

export function refuse(name: string, expected: string, value: unknown): never {
  throw new UsageError(`${name} must be ${expected}, not ${describeValue(value)}.`);
}

export function fromJson(value: unknown, name: string): unknown {
  if (typeof value !== 'string') return value;
  try {
    return JSON.parse(value);
  } catch (cause) {
    throw new UsageError(`${name} is not valid JSON: ${toError(cause).message}.`, { cause });
  }
}

export function numeric(expected: string, holds: (value: number) => boolean): Kind<number> {
  return (value, name) => {
    const parsed = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
    return typeof parsed === 'number' && holds(parsed) ? parsed : refuse(name, expected, value);
  };
}

export const number = numeric('a number', Number.isFinite);
export const integer = numeric('a whole number', Number.isInteger);
export const count = numeric('a whole number of 0 or more', (value) => Number.isInteger(value) && value >= 0);
export const positive = numeric('a whole number of 1 or more', (value) => Number.isInteger(value) && value >= 1);
export const seconds = numeric('a number of seconds, 0 or more', (value) => Number.isFinite(value) && value >= 0);

export const boolean: Kind<boolean> = (value, name) => {
  if (typeof value === 'boolean') return value;
  const word = typeof value === 'string' || typeof value === 'number' ? String(value).toLowerCase() : '';
  if (word === 'true' || word === '1') return true;
  return word === 'false' || word === '0' ? false : refuse(name, 'true or false', value);
};

export const text: Kind<string> = (value, name) => (typeof value === 'string' ? value : refuse(name, 'text', value));

export const anything: Kind<unknown> = (value) => value;

export function optional<T>(kind: Kind<T>): Kind<T | null> {
  return (value, name) => (value === null || value === '' ? null : kind(value, name));
}

/** One of `words`, in any case. */
export function oneOf<const T extends string>(...words: T[]): Kind<T> {
  return (value, name) =>
    words.find((word) => typeof value === 'string' && word.toLowerCase() === value.toLowerCase()) ??
    refuse(name, `one of ${words.join(', ')}`, value);
}

const splitAtCommas = (text: string): string[] => text.split(',').flatMap((part) => part.trim() || []);

/** Text in which a line break separates values is read as a list file is, with comments. */
function splitText(value: string, split: (line: string) => string[]): string[] {
  const parts = split(value);
  if (!parts.some((part) => /[\r\n]/.test(part))) return parts;
  return plainLines(value).flatMap((line) => split(withoutComment(line.text)));
}

/** An array, JSON for one, or values that are separated by commas or line breaks. `split` splits one line. */
export function listOf<T>(kind: Kind<T>, split: (line: string) => string[] = splitAtCommas): Kind<readonly T[]> {
  return (value, name) => {
    const isText = typeof value === 'string' && !value.trimStart().startsWith('[');
    const list = isText ? splitText(value, split) : fromJson(value, name);
    if (!Array.isArray(list)) return refuse(name, 'a list', value);
    return list.map((entry, index) => kind(entry, `${name}[${index}]`));
  };
}

export function recordOf<T>(kind: Kind<T>): Kind<Readonly<Record<string, T>>> {
  return (value, name) => {
    const record = fromJson(value, name);
    if (!isPlainObject(record)) return refuse(name, 'an object', value);
    return Object.fromEntries(Object.entries(record).map(([key, entry]) => [key, kind(entry, `${name}["${key}"]`)]));
  };
}

/** An object whose fields are all optional. */
export function shape<T extends object>(fields: { [Field in keyof T]-?: Kind<T[Field]> }): Kind<T> {
  const kinds = new Map<string, Kind<unknown>>(Object.entries(fields));
  return (value, name) => {
    const given = Object.entries(recordOf(anything)(value, name)).filter(([, entry]) => entry !== undefined);
    const checked = given.map(([key, entry]) => {
      const kind = kinds.get(key);
      if (!kind) throw new UsageError(`${name} has no option "${key}".${didYouMean(key, kinds.keys())}`);
      return [key, kind(entry, `${name}.${key}`)];
    });
    return Object.fromEntries(checked) as T;
  };
}

/** Converts text to the type that `example` has. Other values are taken as they are. */
export function convertLike(example: unknown, value: unknown, name: string): unknown {
  if (typeof value !== 'string') return value;
  if (typeof example === 'number') return number(value, name);
  if (typeof example === 'boolean') return boolean(value, name);
  if (Array.isArray(example)) return listOf((entry, at) => convertLike(example[0], entry, at))(value, name);
  if (example instanceof Date) return Number.isNaN(Date.parse(value)) ? refuse(name, 'a date', value) : new Date(value);
  return isPlainObject(example) ? recordOf(anything)(value, name) : value;
}
