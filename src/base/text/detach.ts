/** V8 makes a substring point into its source, so a scraped string would keep its whole page alive. */
export function detach(text: string): string {
  return text.length < 13 ? text : (' ' + text).slice(1);
}

/** V8's one copy of a text, which compares and serves as a key fastest. */
export const interned = (text: string): string => Object.keys({ [text]: 0 })[0]!;
