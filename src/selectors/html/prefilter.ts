import { keyOf } from './html-names.js';

/** What an element must have to be worth making and testing. A few others fit it too. */
export interface Clue {
  /** Its name has one of these keys. With none, any name will do. */
  readonly keys: readonly number[];
  /** Its id and class have all these marks. */
  readonly marks: number;
}

/** The marks of a value that might hold any word. */
export const ALL_MARKS = -1;

/**
 * The words of an id or a class as a Bloom filter: two of thirty bits for each, and one for the attribute itself. An
 * entity may stand for anything, and some characters past ASCII part words.
 */
export function marksOf(bytes: Uint8Array, start = 0, end = bytes.length): number {
  let marks = 1;
  for (let at = start, hash = 0; at <= end; at++) {
    const code = at < end ? bytes[at]! : 0x20;
    if (code === 0x26 || code >= 0x80) return ALL_MARKS;
    if (code > 0x20) hash = Math.imul(hash ^ code, 0x9e3779b1);
    else if (hash !== 0) {
      marks |= (2 << (hash >>> 28)) | (0x4000 << ((hash >>> 24) & 15));
      hash = 0;
    }
  }
  return marks;
}

export const clueTo = (names: readonly string[], marks = 0): Clue => ({ keys: names.map(keyOf), marks });
