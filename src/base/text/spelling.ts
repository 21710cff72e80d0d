import { distance } from 'fastest-levenshtein';

/** A name of at least this length may have two typos, and a shorter one only one. */
const LONG_NAME_LENGTH = 8;

/** Differences in case, underscores and hyphens do not count as typos. */
const normalize = (name: string): string => name.toLowerCase().replace(/[_-]/g, '');

/** Returns the known name of which `name` is probably a misspelling, if there is one. */
export function closestName(name: string, known: Iterable<string>): string | undefined {
  let closest: string | undefined;
  let maxEdits = name.length < LONG_NAME_LENGTH ? 1 : 2;
  for (const candidate of known) {
    const edits = distance(normalize(name), normalize(candidate));
    if (edits > maxEdits) continue;
    closest = candidate;
    maxEdits = edits - 1;
  }
  return closest;
}

/** Returns " Did you mean …?" to append to a message, or an empty string if no known name is close. */
export function didYouMean(name: string, known: Iterable<string>): string {
  const closest = closestName(name, known);
  return closest === undefined ? '' : ` Did you mean ${closest}?`;
}

/** Converts a snake_case name to camelCase. */
export const toCamelCase = (name: string): string => name.replace(/_[a-z]/g, (start) => start[1]!.toUpperCase());

/** Finds the first of the camelCase `names` that `target` has in snake_case, and returns `[snakeCase, camelCase]`. */
export function findSnakeCase(target: object, names: readonly string[]): [string, string] | undefined {
  for (const name of names) {
    const snake = name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
    if (snake !== name && snake in target) return [snake, name];
  }
  return undefined;
}
