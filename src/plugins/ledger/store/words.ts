/**
 * A word: up to 200 letters, digits and combining marks. Anything else separates words, in the index and in queries.
 */
export const WORD = /[\p{L}\p{N}][\p{L}\p{N}\p{M}]{0,199}/gu;

/** Returns a text in lower case, and without the accents of Latin letters. */
export const normalizeText = (text: string): string =>
  text
    .toLowerCase()
    .normalize('NFD')
    .replace(/(?<=[a-z])[\u0300-\u036f]+/g, '')
    .normalize('NFC');

/** Returns the normalized words of a text. */
export const wordsOf = (text: string): string[] => normalizeText(text).match(WORD) ?? [];
