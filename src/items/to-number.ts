import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { checkOptions } from '../base/options.js';
import { createTextProcessor, type TextProcessor } from './text-processors.js';

/** The options of `ToNumber`. */
export interface NumberOptions {
  /** A locale such as `de` or `en-IN`. The default is the context's `locale`, or else `en`. */
  locale?: string;
  /** Yield no value for text that is not one number, instead of throwing an error. */
  skipInvalid?: boolean;
}

/** Returns the one number in a text, or `undefined` if the text cannot be read with certainty. */
type NumberParser = (text: string) => number | undefined;

/**
 * Anything that looks like a number in some locale. A leading decimal mark counts unless it follows a letter, where it
 * ends an abbreviation, as in `Rs.50`.
 */
const NUMBER_CANDIDATE = /(?:(?<![\p{L}.])[.,٫])?\d+(?:[.,٫٬ '’]\d+)*(?:e[+-]?\d+)?/giu;
/** A minus sign before a number, perhaps with a currency in between. The hyphen of a word such as `A-4` is not one. */
const ENDS_IN_MINUS = /(?<![\p{L}-])(?:[-−–]|[-−–]\p{Sc} ?)$|^ *[-−–] ?(?:\p{Sc}|[A-Z]{3})? ?$/u;
/** A suffix that multiplies the number, as in `1.2k` or `3 million`. */
const STARTS_WITH_MULTIPLIER = /^(?:[kKMB]|bn| ?(?:[mb]illion|thousand)s?)\b/;

/**
 * Creates a processor that parses the one number in a text, such as `1.299,50 €`. Blank text yields no value. Text with
 * no number, with several, or with a multiplier such as `1.2k` is an error unless `skipInvalid` is set. A processor is
 * a function that an `ItemLoader` applies to a field's values, and the context is that loader's `context`.
 */
export function ToNumber(options: NumberOptions = {}): TextProcessor<number | null> {
  checkOptions('ToNumber', options, new Set(['locale', 'skipInvalid']));
  // An unknown locale must fail here, and not on every page.
  if (options.locale !== undefined) parserFor(options.locale);
  return createTextProcessor((text, context) => {
    if (text.trim() === '') return null;
    const locale = options.locale ?? context.locale ?? 'en';
    const number = parserFor(locale)(text);
    if (number !== undefined || options.skipInvalid) return number ?? null;
    throw new TscrapyError(
      `${describeValue(text)} is not one number as the locale ${locale} writes it. State the locale, pick the number with Regex first, or set skipInvalid.`,
    );
  });
}

/** Returns `locale`, or throws if it is unknown. `Intl` would silently fall back to the machine's locale. */
export function checkLocale(locale: string): string {
  const isWellFormed = /^[a-z]{2,3}(?:-[a-z\d]{1,8})*$/i.test(locale);
  if (isWellFormed && Intl.NumberFormat.supportedLocalesOf(locale).length > 0) return locale;
  throw new TscrapyError(`There is no locale ${describeValue(locale)}. Write one such as de or en-GB.`);
}

const parsersByLocale = new Map<string, NumberParser>();

function parserFor(locale: string): NumberParser {
  if (!parsersByLocale.has(locale)) {
    parsersByLocale.set(locale, createParser(new Intl.NumberFormat(checkLocale(locale))));
  }
  return parsersByLocale.get(locale)!;
}

/** Creates a parser for the digits, group separator and decimal mark that `format` uses. */
function createParser(format: Intl.NumberFormat): NumberParser {
  const parts = format.formatToParts(1234567.8);
  const group = parts.find(({ type }) => type === 'group')?.value ?? ',';
  const decimal = parts.find(({ type }) => type === 'decimal')?.value ?? '.';
  const localDigits = Array.from({ length: 10 }, (_, digit) => format.format(digit));
  // Spaces and apostrophes are accepted as group separators in every locale, because they are never decimal marks.
  const separator = `[${group} '’]`;
  // Groups of two digits are allowed before the last group, as in India's `12,34,567`.
  const integerPart = `\\d+|[1-9]\\d{0,2}(?:${separator}\\d{2,3})*${separator}\\d{3}`;
  const localNumber = new RegExp(`^(${integerPart})?(?:[${decimal}](\\d+))?(e[+-]?\\d+)?$`, 'i');

  return (rawText) => {
    const text = rawText
      .replace(/\p{Nd}/gu, (digit) => (localDigits.includes(digit) ? String(localDigits.indexOf(digit)) : digit))
      .replace(/\s/g, ' ');
    const candidates = [...text.matchAll(NUMBER_CANDIDATE)];
    if (candidates.length !== 1) return undefined;
    const candidate = candidates[0]!;
    const match = localNumber.exec(candidate[0]);
    if (!match) return undefined;

    const [, integer = '0', fraction, exponent = ''] = match;
    const before = text.slice(0, candidate.index);
    const after = text.slice(candidate.index + match[0].length);
    if (STARTS_WITH_MULTIPLIER.test(after)) return undefined;
    if (fraction !== undefined && looksLikeDebit(before, after)) return undefined;

    const sign = ENDS_IN_MINUS.test(before) ? '-' : '';
    const number = Number(`${sign}${integer.replace(/\D/g, '')}.${fraction ?? '0'}${exponent}`);
    const hasLostDigits = exponent === '' && Math.abs(number) > Number.MAX_SAFE_INTEGER;
    return hasLostDigits ? undefined : number;
  };
}

/** Accounts write a negative amount as `12.50-` or `($12.50)`, so the sign of such an amount is uncertain. */
function looksLikeDebit(before: string, after: string): boolean {
  const hasTrailingMinus = /^[-−] *$/.test(after);
  const isInParentheses = /\(\p{Sc}?$/u.test(before) && after.startsWith(')');
  return hasTrailingMinus || isInParentheses;
}
