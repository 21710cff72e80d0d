// A cache of tag and attribute names. Pages repeat a few names thousands of times, so the parser looks each name up by
// its bytes and allocates no string for it. The cache is direct-mapped: a name's hash selects one slot, and a new name
// replaces the slot's previous name.
import { intern } from '../../base/text/detach.js';
import type { Utf8Text } from '../../base/text/utf8-text.js';
import { rulesOf, type ElementRules } from './html-rules.js';

/** The name of a tag or an attribute, together with the parsing rules for an element of that name. */
export interface HtmlName extends ElementRules {
  /** The name in lower case. */
  readonly text: string;
  /** The result of `nameKeyOf(text)`. */
  readonly key: number;
  /** The name's bytes as they appear in the page, in their original case. */
  readonly sourceBytes: Uint8Array;
}

const CACHE_INDEX_BITS = 12;
const MAX_CACHED_NAME_BYTES = 32;
/** How many of a name's last bytes its hash contains unchanged. */
const BYTES_IN_HASH = 4;
/** 2^32 divided by the golden ratio. Multiplying by it spreads similar hashes over the slots (Fibonacci hashing). */
const HASH_MULTIPLIER = 0x9e3779b1;

/** Adds the next byte of a name to its hash. The hash is simply the name's last four bytes. */
export const addToHash = (hash: number, byte: number): number => (hash << 8) | byte;

/**
 * Returns the number that stands for a name in `NodeIndex`, the integer array that describes a parsed page. It is never
 * negative. Two names may share one, so a query compares the names of the elements that it finds by key.
 */
export function nameKeyOf(text: string): number {
  let key = 0;
  for (let index = 0; index < text.length; index++) key = (key * 127 + text.charCodeAt(index)) & 0x7fffff;
  return key;
}

/** Creates the `HtmlName` for a name as it is written in a page, without using the cache. */
export function createName(source: string, bytes: Uint8Array = Buffer.from(source)): HtmlName {
  const text = intern(source.toLowerCase());
  const { isImplied, isVoid, isFormControl, closes, rank, rawTextEnd } = rulesOf(text);
  return {
    text,
    key: nameKeyOf(text),
    sourceBytes: Uint8Array.from(bytes),
    isImplied,
    isVoid,
    isFormControl,
    closes,
    rank,
    rawTextEnd,
  };
}

const cachedNames = new Array<HtmlName>(1 << CACHE_INDEX_BITS).fill(createName(''));
const cachedHashes = new Int32Array(1 << CACHE_INDEX_BITS);

/** Returns the name between two byte offsets of a page. `hash` is the result of `addToHash` over those bytes. */
export function nameAt(page: Utf8Text, start: number, end: number, hash: number): HtmlName {
  const slot = Math.imul(hash, HASH_MULTIPLIER) >>> (32 - CACHE_INDEX_BITS);
  const { sourceBytes } = cachedNames[slot]!;
  let isCached = cachedHashes[slot] === hash && sourceBytes.length === end - start;
  // Equal hashes prove that the last bytes are equal, so only the bytes before them are compared.
  for (let index = 0; isCached && index < sourceBytes.length - BYTES_IN_HASH; index++) {
    isCached = sourceBytes[index] === page.bytes[start + index];
  }
  return isCached ? cachedNames[slot]! : createAndCacheName(page, start, end, hash, slot);
}

function createAndCacheName(page: Utf8Text, start: number, end: number, hash: number, slot: number): HtmlName {
  const name = createName(page.slice(start, end), page.bytes.subarray(start, end));
  if (end - start > MAX_CACHED_NAME_BYTES) return name;
  cachedHashes[slot] = hash;
  cachedNames[slot] = name;
  return name;
}
