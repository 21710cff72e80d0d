/** A fingerprint's first byte chooses its table, so that growing moves a small part at a time and meets no size limit. */
const TABLES = 256;
/** Of the SHA-1's five words, these are kept. With 128 bits, a billion URLs have a clash once in 10²⁰ crawls. */
const WORDS = 4;
const RECENT = 4096;
const FULLEST = 0.8;
const GROWTH = 1.5;
const FIRST_SLOTS = 8;

/** A set of SHA-1 digests outside the heap, at 20 to 30 bytes each. */
export class FingerprintSet {
  private readonly tables = Array.from({ length: TABLES }, () => new Int32Array(FIRST_SLOTS * WORDS));
  private readonly counts = new Uint32Array(TABLES);
  /** The digests that came last. A site's menu repeats on every page, and these are known without being read. */
  private readonly recent = new Array<string>(RECENT).fill('');

  get bytes(): number {
    return this.tables.reduce((sum, { byteLength }) => sum + byteLength, 0);
  }

  /** Takes a digest in lower-case hex, and says whether it is new. */
  add(hex: string): boolean {
    const first = wordAt(hex, 0);
    if (this.recent[first & (RECENT - 1)] === hex) return false;
    this.recent[first & (RECENT - 1)] = hex;
    const index = first >>> 24;
    const table = this.tables[index]!;
    // Those eight bits are known from the table, so one of them can tell a slot in use from an empty one.
    if (!insert(table, first | (1 << 24), wordAt(hex, 8), wordAt(hex, 16), wordAt(hex, 24))) return false;
    if (++this.counts[index]! > (table.length / WORDS) * FULLEST) this.tables[index] = grown(table);
    return true;
  }
}

function wordAt(hex: string, start: number): number {
  let word = 0;
  for (let at = start; at < start + 8; at++) {
    const code = hex.charCodeAt(at);
    // A branch on whether the digit is a letter would be mispredicted half the time.
    word = (word << 4) | ((code & 0xf) + (code >> 6) * 9);
  }
  return word;
}

function insert(table: Int32Array, a: number, b: number, c: number, d: number): boolean {
  let at = ((b >>> 1) % (table.length / WORDS)) * WORDS;
  for (; table[at] !== 0; at = (at + WORDS) % table.length) {
    if (table[at] === a && table[at + 1] === b && table[at + 2] === c && table[at + 3] === d) return false;
  }
  table[at] = a;
  table[at + 1] = b;
  table[at + 2] = c;
  table[at + 3] = d;
  return true;
}

function grown(old: Int32Array): Int32Array<ArrayBuffer> {
  const table = new Int32Array(Math.floor((old.length / WORDS) * GROWTH) * WORDS);
  for (let at = 0; at < old.length; at += WORDS) {
    if (old[at] !== 0) insert(table, old[at]!, old[at + 1]!, old[at + 2]!, old[at + 3]!);
  }
  return table;
}
