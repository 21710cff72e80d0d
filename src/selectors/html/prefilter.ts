import { nameKeyOf } from './html-names.js';

/**
 * A cheap test that `NodeIndex`, the compact form of a parsed page, applies before it builds a DOM element for a query.
 * Every element that matches the query passes it. A few others pass too, so the query's exact test must still run on
 * each candidate.
 */
export interface Prefilter {
  /** The element's name must have one of these keys (see `nameKeyOf`). An empty list accepts any name. */
  readonly nameKeys: readonly number[];
  /** The Bloom filter of the element's id and class must have all of these bits (see `bloomBitsOf`). */
  readonly bloomBits: number;
}

/** The Bloom filter of a value that may contain any word. */
export const ALL_BLOOM_BITS = -1;

// A filter has 30 bits. The lowest says that the attribute is present. Each word sets one bit in each of two
// overlapping ranges of 16 bits, which start at these bits.
const ATTRIBUTE_PRESENT_BIT = 1;
const LOW_RANGE_START = 1 << 1;
const HIGH_RANGE_START = 1 << 14;

const HASH_MULTIPLIER = 0x9e3779b1;
const SPACE = 0x20;
const AMPERSAND = 0x26;
const FIRST_NON_ASCII = 0x80;

/** Returns the Bloom filter of the words in the value of an `id` or `class` attribute. */
export function bloomBitsOf(bytes: Uint8Array, start = 0, end = bytes.length): number {
  let bloomBits = ATTRIBUTE_PRESENT_BIT;
  let wordHash = 0;
  for (let offset = start; offset <= end; offset++) {
    // The end of the value ends the last word, as a space would.
    const byte = offset < end ? bytes[offset]! : SPACE;
    // An entity may stand for any character, and some non-ASCII characters separate words. The words of such a value
    // are unknown here, so it must pass every filter.
    if (byte === AMPERSAND || byte >= FIRST_NON_ASCII) return ALL_BLOOM_BITS;
    if (byte > SPACE) {
      wordHash = Math.imul(wordHash ^ byte, HASH_MULTIPLIER);
    } else if (wordHash !== 0) {
      // The top four bits of the hash choose the bit in the low range, and the next four the bit in the high range.
      bloomBits |= LOW_RANGE_START << (wordHash >>> 28);
      bloomBits |= HIGH_RANGE_START << ((wordHash >>> 24) & 0xf);
      wordHash = 0;
    }
  }
  return bloomBits;
}

/** Returns the prefilter for elements that have one of `names` (any name, if it is empty) and all of `bloomBits`. */
export const createPrefilter = (names: readonly string[], bloomBits = 0): Prefilter => ({
  nameKeys: names.map(nameKeyOf),
  bloomBits,
});
