/** V8 copies a substring that is shorter than this, and makes a longer one point into its source. */
const MIN_SLICED_STRING_LENGTH = 13;

/**
 * Returns a copy of `text` that does not refer to a larger string. A scraped substring would keep its whole page in
 * memory.
 */
export function detach(text: string): string {
  if (text.length < MIN_SLICED_STRING_LENGTH) return text;
  // Slicing a concatenation makes V8 copy the characters into a new string first.
  return (' ' + text).slice(1);
}

/**
 * Returns V8's interned copy of `text`, which is the fastest to compare and to use as a key. V8 interns property names.
 */
export const intern = (text: string): string => Object.keys({ [text]: 0 })[0]!;
