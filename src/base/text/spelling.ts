import { distance } from 'fastest-levenshtein';

const squash = (name: string): string => name.toLowerCase().replace(/[_-]/g, '');

/** The known name that `name` is probably a misspelling of. */
export function closestName(name: string, known: Iterable<string>): string | undefined {
  let closest: string | undefined;
  let limit = name.length < 8 ? 1 : 2;
  for (const candidate of known) {
    const apart = distance(squash(name), squash(candidate));
    if (apart > limit) continue;
    closest = candidate;
    limit = apart - 1;
  }
  return closest;
}

/** A sentence to append to a message, or nothing when no known name is close. */
export function didYouMean(name: string, known: Iterable<string>): string {
  const closest = closestName(name, known);
  return closest === undefined ? '' : ` Did you mean ${closest}?`;
}

export const toCamelCase = (name: string): string => name.replace(/_[a-z]/g, (start) => start[1]!.toUpperCase());

/** The first of `names` that `target` spells in snake_case only, as `[found, right]`. */
export function findSnakeCase(target: object, names: readonly string[]): [string, string] | undefined {
  for (const name of names) {
    const snake = name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
    if (snake !== name && snake in target) return [snake, name];
  }
  return undefined;
}
