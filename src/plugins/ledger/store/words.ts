/** Letters, digits and their marks. All else parts words, in the index and in queries alike. */
export const WORD = /[\p{L}\p{N}][\p{L}\p{N}\p{M}]{0,199}/gu;

/** A text in lower case, without the accents of Latin letters. */
export const fold = (text: string): string =>
  text
    .toLowerCase()
    .normalize('NFD')
    .replace(/(?<=[a-z])[\u0300-\u036f]+/g, '')
    .normalize('NFC');

export const wordsOf = (text: string): string[] => fold(text).match(WORD) ?? [];
