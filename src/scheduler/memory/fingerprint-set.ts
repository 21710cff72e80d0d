// A hash set of request fingerprints in typed arrays. It consists of 256 hash tables with linear probing, in which a
// slot is four 32-bit words: the first 128 bits of a SHA-1 digest. A slot whose first word is 0 is empty.

/** A digest's first byte chooses its table, so that growing moves a small part at a time and meets no size limit. */
const TABLE_COUNT = 256;
/** With 128 of SHA-1's 160 bits, one in 10²⁰ crawls of a billion URLs has a collision. */
const WORDS_PER_SLOT = 4;
const HEX_DIGITS_PER_WORD = 8;
/**
 * Marks a slot as used. No information is lost: this bit is in the first byte, which is the same for all digests in a
 * table.
 */
const USED_BIT = 1 << 24;
/** It must be a power of two, since a bit mask chooses the index. */
const RECENT_CACHE_SIZE = 4096;
const MAX_LOAD_FACTOR = 0.8;
const GROWTH_FACTOR = 1.5;
const INITIAL_SLOTS = 8;

/** A set of SHA-1 digests outside the JavaScript heap, at 20 to 30 bytes each. */
export class FingerprintSet {
  private readonly tables = Array.from({ length: TABLE_COUNT }, () => new Int32Array(INITIAL_SLOTS * WORDS_PER_SLOT));
  private readonly usedSlots = new Uint32Array(TABLE_COUNT);
  /** Recently added digests. A site's menu repeats on every page, and this cache saves parsing and probing for it. */
  private readonly recent = new Array<string>(RECENT_CACHE_SIZE).fill('');

  /** The memory that the tables take. */
  get bytes(): number {
    return this.tables.reduce((sum, { byteLength }) => sum + byteLength, 0);
  }

  /** Adds a digest in lower-case hex, and returns whether it is new. */
  add(hex: string): boolean {
    const firstWord = parseWord(hex, 0);
    const cacheIndex = firstWord & (RECENT_CACHE_SIZE - 1);
    if (this.recent[cacheIndex] === hex) return false;
    this.recent[cacheIndex] = hex;

    const tableIndex = firstWord >>> 24;
    const table = this.tables[tableIndex]!;
    const isNew = insert(table, firstWord | USED_BIT, parseWord(hex, 1), parseWord(hex, 2), parseWord(hex, 3));
    if (!isNew) return false;
    this.usedSlots[tableIndex]! += 1;
    const slotCount = table.length / WORDS_PER_SLOT;
    if (this.usedSlots[tableIndex]! > slotCount * MAX_LOAD_FACTOR) this.tables[tableIndex] = grow(table);
    return true;
  }
}

/** Returns the 32-bit word of a digest that has the index `wordIndex`. */
function parseWord(hex: string, wordIndex: number): number {
  const start = wordIndex * HEX_DIGITS_PER_WORD;
  let word = 0;
  for (let index = start; index < start + HEX_DIGITS_PER_WORD; index++) {
    const code = hex.charCodeAt(index);
    // Bit 6 is set only in letters, whose low four bits are 9 less than their value. A branch on whether the digit is
    // a letter would be mispredicted half the time.
    const digit = (code & 0xf) + (code >> 6) * 9;
    word = (word << 4) | digit;
  }
  return word;
}

/**
 * Puts the words `a` to `d` into the first empty slot from the one that `b` chooses. Returns false if they are there.
 */
function insert(table: Int32Array, a: number, b: number, c: number, d: number): boolean {
  const slotCount = table.length / WORDS_PER_SLOT;
  let offset = ((b >>> 1) % slotCount) * WORDS_PER_SLOT;
  while (table[offset] !== 0) {
    if (table[offset] === a && table[offset + 1] === b && table[offset + 2] === c && table[offset + 3] === d) {
      return false;
    }
    offset = (offset + WORDS_PER_SLOT) % table.length;
  }
  table[offset] = a;
  table[offset + 1] = b;
  table[offset + 2] = c;
  table[offset + 3] = d;
  return true;
}

/** Returns a larger table with the same digests. */
function grow(old: Int32Array): Int32Array<ArrayBuffer> {
  const slotCount = Math.floor((old.length / WORDS_PER_SLOT) * GROWTH_FACTOR);
  const table = new Int32Array(slotCount * WORDS_PER_SLOT);
  for (let offset = 0; offset < old.length; offset += WORDS_PER_SLOT) {
    if (old[offset] !== 0) insert(table, old[offset]!, old[offset + 1]!, old[offset + 2]!, old[offset + 3]!);
  }
  return table;
}
