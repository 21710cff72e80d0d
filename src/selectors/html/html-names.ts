import { interned } from '../../base/text/detach.js';
import type { Utf8Text } from '../../base/text/utf8-text.js';
import { rulesOf, type ElementRules } from './html-rules.js';

/** The name of a tag or an attribute, with all that the parser asks about it. */
export interface Name extends ElementRules {
  /** In lower case. */
  readonly text: string;
  /** `keyOf` the text. */
  readonly key: number;
  /** As the page has it. */
  readonly written: Uint8Array;
}

const SLOT_BITS = 12;
const LONGEST_KEPT = 32;

/** Takes a name's next byte into its hash, which holds the last four whole. */
export const hashWith = (hash: number, byte: number): number => (hash << 8) | byte;

/** A number from 0 up that equal names share, and few others. */
export function keyOf(text: string): number {
  let key = 0;
  for (let at = 0; at < text.length; at++) key = (key * 127 + text.charCodeAt(at)) & 0x7fffff;
  return key;
}

export function nameOf(written: string, bytes: Uint8Array = Buffer.from(written)): Name {
  const text = interned(written.toLowerCase());
  const { isImplied, isVoid, isControl, ends, rank, rawTextEnd } = rulesOf(text);
  return {
    text,
    key: keyOf(text),
    written: Uint8Array.from(bytes),
    isImplied,
    isVoid,
    isControl,
    ends,
    rank,
    rawTextEnd,
  };
}

/** The names that were met last. */
const known = new Array<Name>(1 << SLOT_BITS).fill(nameOf(''));
const hashes = new Int32Array(1 << SLOT_BITS);

/** The name at this place of a page. One that was met before costs no new string. */
export function nameAt(page: Utf8Text, start: number, end: number, hash: number): Name {
  const slot = Math.imul(hash, 0x9e3779b1) >>> (32 - SLOT_BITS);
  const { written } = known[slot]!;
  let matches = hashes[slot] === hash && written.length === end - start;
  for (let at = 0; matches && at < written.length - 4; at++) matches = written[at] === page.bytes[start + at];
  return matches ? known[slot]! : learn(page, start, end, hash, slot);
}

function learn(page: Utf8Text, start: number, end: number, hash: number, slot: number): Name {
  const name = nameOf(page.slice(start, end), page.bytes.subarray(start, end));
  if (end - start > LONGEST_KEPT) return name;
  hashes[slot] = hash;
  return (known[slot] = name);
}
