import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { checkOptions } from '../base/options.js';
import { forText, type TextProcessor } from './text-processors.js';

export interface NumberOptions {
  /** Such as `de` or `en-IN`. By default it is the context's `locale`, or else `en`. */
  locale?: string;
  /** Give nothing for text that cannot be read, in place of an error. */
  skipInvalid?: boolean;
}

type Reader = (text: string) => number | undefined;

/** Reads the one number in a text, such as `1.299,50 €`. Blank text gives nothing. */
export function ToNumber(options: NumberOptions = {}): TextProcessor<number | null> {
  checkOptions('ToNumber', options, new Set(['locale', 'skipInvalid']));
  if (options.locale !== undefined) readerFor(options.locale);
  return forText((text, context) => {
    if (text.trim() === '') return null;
    const locale = options.locale ?? context.locale ?? 'en';
    const number = readerFor(locale)(text);
    if (number !== undefined || options.skipInvalid) return number ?? null;
    throw new TscrapyError(
      `${describeValue(text)} is not one number as the locale ${locale} writes it. State the locale, pick the number with Regex first, or set skipInvalid.`,
    );
  });
}

/** Intl would fall back to the machine's locale in silence. */
export function checkLocale(locale: string): string {
  const wellFormed = /^[a-z]{2,3}(?:-[a-z\d]{1,8})*$/i.test(locale);
  if (wellFormed && Intl.NumberFormat.supportedLocalesOf(locale).length > 0) return locale;
  throw new TscrapyError(`There is no locale ${describeValue(locale)}. Write one such as de or en-GB.`);
}

const readers = new Map<string, Reader>();

function readerFor(locale: string): Reader {
  if (!readers.has(locale)) readers.set(locale, makeReader(new Intl.NumberFormat(checkLocale(locale))));
  return readers.get(locale)!;
}

function makeReader(format: Intl.NumberFormat): Reader {
  const parts = format.formatToParts(1234567.8);
  const [group = ',', decimal = '.'] = ['group', 'decimal'].map(
    (kind) => parts.find(({ type }) => type === kind)?.value,
  );
  const digits = Array.from({ length: 10 }, (_, digit) => format.format(digit));
  // Spaces and apostrophes group digits in every locale, since they cannot be taken for a decimal mark.
  const mark = `[${group} '’]`;
  const whole = `\\d+|[1-9]\\d{0,2}(?:${mark}\\d{2,3})*${mark}\\d{3}`;
  const shape = new RegExp(`^(${whole})?(?:[${decimal}](\\d+))?(e[+-]?\\d+)?$`, 'i');
  return (written) => {
    const text = written
      .replace(/\p{Nd}/gu, (digit) => (digits.includes(digit) ? String(digits.indexOf(digit)) : digit))
      .replace(/\s/g, ' ');
    // A mark that follows a letter ends an abbreviation, as in "Rs.50".
    const found = [...text.matchAll(/(?:(?<![\p{L}.])[.,٫])?\d+(?:[.,٫٬ '’]\d+)*(?:e[+-]?\d+)?/giu)];
    const match = found.length === 1 ? shape.exec(found[0]![0]) : null;
    if (!match) return undefined;
    const [, integer = '0', fraction = '0', exponent = ''] = match;
    const before = text.slice(0, found[0]!.index);
    const after = text.slice(found[0]!.index + match[0].length);
    const negative = /(?<![\p{L}-])(?:[-−–]|[-−–]\p{Sc} ?)$|^ *[-−–] ?(?:\p{Sc}|[A-Z]{3})? ?$/u.test(before);
    // "1.2k", and the ways in which accounts write a debit, mean another number than their digits.
    const isScaled = /^(?:[kKMB]|bn| ?(?:[mb]illion|thousand)s?)\b/.test(after);
    const mayBeDebit =
      match[2] !== undefined && (/^[-−] *$/.test(after) || (/\(\p{Sc}?$/u.test(before) && after.startsWith(')')));
    const number = Number(`${negative ? '-' : ''}${integer.replace(/\D/g, '')}.${fraction}${exponent}`);
    const isRounded = exponent === '' && Math.abs(number) > Number.MAX_SAFE_INTEGER;
    return isScaled || mayBeDebit || isRounded ? undefined : number;
  };
}
