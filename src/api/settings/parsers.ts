/*
 * The parsers from which the definitions of settings are built. They also validate spider arguments and the service's
 * input. Each is named after the values that it accepts, so that they combine like types: `optional(listOf(text))`.
 */
import { describeValue, toError, UsageError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { plainLines, withoutComment } from '../../base/text/list-reader.js';
import { didYouMean } from '../../base/text/spelling.js';

const MAX_PORT = 65_535;

/** Stands for a value in an error message when the value may contain a password. */
export const HIDDEN_VALUE = '…';

/**
 * Validates a value and returns it as a `T`, or throws a `UsageError` in which `name` names the value. A string is
 * converted first, because `-s` and the environment can supply nothing else.
 */
export type ValueParser<T> = (value: unknown, name: string) => T;

/** Throws the error "NAME must be EXPECTED, not VALUE." */
export function throwInvalidValue(name: string, expected: string, value: unknown): never {
  throw new UsageError(`${name} must be ${expected}, not ${describeValue(value)}.`);
}

/** Parses a string as JSON. Any other value is returned as it is. */
export function parseIfJson(value: unknown, name: string): unknown {
  if (typeof value !== 'string') return value;
  try {
    return JSON.parse(value);
  } catch (cause) {
    throw new UsageError(`${name} is not valid JSON: ${toError(cause).message}.`, { cause });
  }
}

/** Returns a parser for the numbers that pass `isValid`. `expected` describes them in the error message. */
export function numberWhere(expected: string, isValid: (value: number) => boolean): ValueParser<number> {
  return (value, name) => {
    const parsed = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
    return typeof parsed === 'number' && isValid(parsed) ? parsed : throwInvalidValue(name, expected, value);
  };
}

export const number = numberWhere('a number', Number.isFinite);
export const integer = numberWhere('a whole number', Number.isInteger);
export const nonNegativeInteger = numberWhere(
  'a whole number of 0 or more',
  (value) => Number.isInteger(value) && value >= 0,
);
export const positiveInteger = numberWhere(
  'a whole number of 1 or more',
  (value) => Number.isInteger(value) && value >= 1,
);
export const seconds = numberWhere('a number of seconds, 0 or more', (value) => Number.isFinite(value) && value >= 0);

export const port = numberWhere('a port number', (value) => Number.isInteger(value) && value >= 0 && value <= MAX_PORT);

/** Accepts a boolean, 1 or 0, also as text in any case. */
export const boolean: ValueParser<boolean> = (value, name) => {
  if (typeof value === 'boolean') return value;
  const word = typeof value === 'string' || typeof value === 'number' ? String(value).toLowerCase() : '';
  if (word === 'true' || word === '1') return true;
  if (word === 'false' || word === '0') return false;
  return throwInvalidValue(name, 'true or false', value);
};

export const text: ValueParser<string> = (value, name) =>
  typeof value === 'string' ? value : throwInvalidValue(name, 'text', value);

/** Accepts an http or https URL. */
export const webUrl: ValueParser<string> = (value, name) => {
  const url = text(value, name);
  const isWebUrl = /^https?:\/\//i.test(url) && URL.canParse(url);
  return isWebUrl ? url : throwInvalidValue(name, 'an http or https URL', HIDDEN_VALUE);
};

/** Accepts every value as it is. */
export const anyValue: ValueParser<unknown> = (value) => value;

/** Extends a parser to accept `null`. An empty string counts as `null`, so that `-s NAME=` can unset a setting. */
export function optional<T>(parse: ValueParser<T>): ValueParser<T | null> {
  return (value, name) => (value === null || value === '' ? null : parse(value, name));
}

/** Returns a parser that accepts one of `words` in any case, and returns it as it is spelled in `words`. */
export function oneOf<const T extends string>(...words: T[]): ValueParser<T> {
  return (value, name) => {
    const lowerCase = typeof value === 'string' ? value.toLowerCase() : undefined;
    const match = words.find((word) => word.toLowerCase() === lowerCase);
    return match ?? throwInvalidValue(name, `one of ${words.join(', ')}`, value);
  };
}

const splitAtCommas = (text: string): string[] => text.split(',').flatMap((part) => part.trim() || []);

/**
 * Splits text into values. If it has line breaks that `splitLine` leaves inside a value, it is read like a file with a
 * list: line by line, and without comments.
 */
function splitText(value: string, splitLine: (line: string) => string[]): string[] {
  const parts = splitLine(value);
  if (!parts.some((part) => /[\r\n]/.test(part))) return parts;
  return plainLines(value).flatMap((line) => splitLine(withoutComment(line.text)));
}

/**
 * Returns a parser for a list. It accepts an array, a JSON array, or text with values that are separated by commas or
 * line breaks. `splitLine` replaces the splitting at commas.
 */
export function listOf<T>(
  parse: ValueParser<T>,
  splitLine: (line: string) => string[] = splitAtCommas,
): ValueParser<readonly T[]> {
  return (value, name) => {
    const isPlainText = typeof value === 'string' && !value.trimStart().startsWith('[');
    const list = isPlainText ? splitText(value, splitLine) : parseIfJson(value, name);
    if (!Array.isArray(list)) return throwInvalidValue(name, 'a list', value);
    return list.map((entry, index) => parse(entry, `${name}[${index}]`));
  };
}

/** Returns a parser for an object, or its JSON, that has any keys. `parse` parses each value. */
export function recordOf<T>(parse: ValueParser<T>): ValueParser<Readonly<Record<string, T>>> {
  return (value, name) => {
    const record = parseIfJson(value, name);
    if (!isPlainObject(record)) return throwInvalidValue(name, 'an object', value);
    return Object.fromEntries(Object.entries(record).map(([key, entry]) => [key, parse(entry, `${name}["${key}"]`)]));
  };
}

/**
 * Returns a parser for an object, or its JSON, that has the given fields. All are optional, and any other key is an
 * error.
 */
export function objectWith<T extends object>(fields: { [Field in keyof T]-?: ValueParser<T[Field]> }): ValueParser<T> {
  const parsers = new Map<string, ValueParser<unknown>>(Object.entries(fields));
  return (value, name) => {
    const givenEntries = Object.entries(recordOf(anyValue)(value, name)).filter(([, entry]) => entry !== undefined);
    const parsedEntries = givenEntries.map(([key, entry]) => {
      const parse = parsers.get(key);
      if (!parse) throw new UsageError(`${name} has no option "${key}".${didYouMean(key, parsers.keys())}`);
      return [key, parse(entry, `${name}.${key}`)];
    });
    return Object.fromEntries(parsedEntries) as T;
  };
}

/** Converts a string to the type that `example` has. A value that is not a string is returned as it is. */
export function convertLike(example: unknown, value: unknown, name: string): unknown {
  if (typeof value !== 'string') return value;
  if (typeof example === 'number') return number(value, name);
  if (typeof example === 'boolean') return boolean(value, name);
  if (Array.isArray(example)) {
    return listOf((entry, entryName) => convertLike(example[0], entry, entryName))(value, name);
  }
  if (example instanceof Date) {
    return Number.isNaN(Date.parse(value)) ? throwInvalidValue(name, 'a date', value) : new Date(value);
  }
  return isPlainObject(example) ? recordOf(anyValue)(value, name) : value;
}
