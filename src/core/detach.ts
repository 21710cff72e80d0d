/** V8 makes a substring point into its source, so a scraped string would keep its whole page alive. */
export function detach(text: string): string {
  return text.length < 13 ? text : (' ' + text).slice(1);
}
