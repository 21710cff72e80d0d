import { interned } from '../core/detach.js';

const SLOT_BITS = 12;
const LONGEST_KEPT = 32;

/** The names that were met last. */
const known = new Array<string>(1 << SLOT_BITS).fill('');
const hashes = new Int32Array(1 << SLOT_BITS);

/** Takes a name's next character into its hash. It holds the last four whole, and is -1 past ASCII. */
export const hashWith = (hash: number, code: number): number =>
  code < 0x80 && hash >= 0 ? ((hash << 7) | code) & 0xfffffff : -1;

/** The name of a tag or an attribute in lower case. One that was met before costs no new string. */
export function nameAt(html: string, start: number, end: number, hash: number): string {
  const slot = Math.imul(hash, 0x9e3779b1) >>> (32 - SLOT_BITS);
  const candidate = known[slot]!;
  let matches = hash >= 0 && hashes[slot] === hash && candidate.length === end - start;
  // The hash holds the last four characters.
  for (let at = 0; matches && at < candidate.length - 4; at++)
    matches = candidate.charCodeAt(at) === html.charCodeAt(start + at);
  if (matches) return candidate;
  const written = html.slice(start, end);
  const name = written.toLowerCase();
  if (name !== written || name.length > LONGEST_KEPT) return name;
  hashes[slot] = hash;
  return (known[slot] = interned(name));
}
