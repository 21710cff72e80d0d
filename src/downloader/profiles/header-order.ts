import type { AppliedProfile } from './meta.js';
import { PROFILES } from './profiles.js';

/** A header's name, and its value or values. */
export type HeaderField = [name: string, value: string | string[]];

/**
 * Returns the fields in the profile's order and case, with those that the browser's network layer adds. `ownNames` has
 * the request's header names in lower case, including those that are set to `null`.
 */
export function arrangeAsBrowser(
  fields: readonly HeaderField[],
  ownNames: ReadonlySet<string>,
  { name, kind, isRedirected, headers }: AppliedProfile,
  isHttp2: boolean,
): HeaderField[] {
  const profile = PROFILES[name];
  const unplaced = new Map(fields.map((field) => [field[0].toLowerCase(), field]));
  for (const field of Object.entries(profile.transportHeaders(kind, isHttp2))) {
    const key = field[0].toLowerCase();
    if (!ownNames.has(key)) unplaced.set(key, field);
  }
  const take = (names: readonly string[]): HeaderField[] =>
    names.flatMap((header): HeaderField[] => {
      const field = unplaced.get(header.toLowerCase());
      unplaced.delete(header.toLowerCase());
      return field ? [[header, field[1]]] : [];
    });
  const order = profile.headerOrder({ kind, isRedirected, hasOwnAccept: headers.Accept === undefined });
  const before = take(order.slice(0, order.indexOf('*')));
  const after = take(order.slice(order.indexOf('*') + 1));
  return [...before, ...unplaced.values(), ...after];
}
