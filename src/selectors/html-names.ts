const SLOTS = 1024;
const LONGEST_KEPT = 32;

/** The names that were met last, each as V8's one copy of it, which compares and serves as a key fastest. */
const known = new Array<string>(SLOTS).fill('');

/** The name of a tag or an attribute in lower case. One that was met before costs no new string. */
export function nameAt(html: string, start: number, end: number): string {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (hash * 31 + html.charCodeAt(at)) & (SLOTS - 1);
  const candidate = known[hash]!;
  let matches = candidate.length === end - start;
  for (let at = 0; matches && at < candidate.length; at++)
    matches = candidate.charCodeAt(at) === html.charCodeAt(start + at);
  if (matches) return candidate;
  const written = html.slice(start, end);
  const name = written.toLowerCase();
  return name !== written || name.length > LONGEST_KEPT ? name : (known[hash] = interned(name));
}

/** V8's one copy of a text. */
export const interned = (text: string): string => Object.keys({ [text]: 0 })[0]!;
