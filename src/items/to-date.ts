import { createRequire } from 'node:module';
import type { DateTime, DateTimeOptions } from 'luxon';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { checkOptions, toList, type OneOrMany } from '../base/options.js';
import { createTextProcessor, type TextProcessor } from './text-processors.js';
import { checkLocale } from './to-number.js';

/** The options of `ToDate`. */
export interface DateOptions {
  /** The format in Luxon's tokens, such as `d MMMM yyyy`. Of several formats, the first that matches is used. */
  format?: OneOrMany<string>;
  /** The language of month names and, without `format`, the order of the parts. The default is the context's locale. */
  locale?: string;
  /** The time zone of a date that names none. The default is UTC, so that every machine reads the same time. */
  zone?: string;
  /** Yield no value for text that is not a date, instead of throwing an error. */
  skipInvalid?: boolean;
}

// Most crawls read no dates, so Luxon loads on first use.
const require = createRequire(import.meta.url);
const loadLuxon = (): typeof import('luxon') => require('luxon') as typeof import('luxon');

/** Luxon's tokens for a locale's own date formats, without and with a time. */
const LOCALE_FORMATS = ['D', 'DD', 'DDD', 'DDDD', 'f', 'F', 'ff', 'FF', 'D T', 'D TT'];

/**
 * Creates a processor that parses a date. Without a format or a locale, it accepts only the unambiguous formats: ISO
 * 8601, and those of email and HTTP. Blank text yields no value. A processor is a function that an `ItemLoader` applies
 * to a field's values, and the context is that loader's `context`.
 */
export function ToDate(options: DateOptions = {}): TextProcessor<Date | null> {
  checkOptions('ToDate', options, new Set(['format', 'locale', 'zone', 'skipInvalid']));
  const formats = toList(options.format);
  const { zone = 'utc' } = options;
  if (options.locale !== undefined) checkLocale(options.locale);
  if (options.zone !== undefined && !loadLuxon().Info.normalizeZone(zone).isValid) {
    throw new TscrapyError(`There is no time zone ${describeValue(zone)}. Write one such as Europe/Berlin or UTC+2.`);
  }
  return createTextProcessor((rawText, context) => {
    const text = rawText.replace(/\s+/g, ' ').trim();
    if (text === '') return null;
    const locale = options.locale ?? (context.locale && checkLocale(context.locale));
    for (const date of parseAttempts(text, formats, locale, { zone, locale: locale ?? 'en-US' })) {
      if (date.isValid) return date.toJSDate();
    }
    if (options.skipInvalid) return null;
    const expected = describeExpectedFormat(formats, locale);
    throw new TscrapyError(
      `${describeValue(text)} is not a date in ${expected}. State its format, or set skipInvalid.`,
    );
  });
}

function describeExpectedFormat(formats: readonly string[], locale: string | undefined): string {
  if (formats.length > 0) return `the format ${formats.join(' or ')}`;
  return locale ? `the locale ${locale}` : 'ISO 8601';
}

/** Yields the result of each way to parse the text, in order of preference. The results may be invalid. */
function* parseAttempts(
  text: string,
  formats: readonly string[],
  locale: string | undefined,
  options: DateTimeOptions,
): Iterable<DateTime> {
  const { DateTime } = loadLuxon();
  for (const format of formats) yield DateTime.fromFormat(text, format, options);
  if (formats.length > 0) return;
  // The text must start with a date, because Luxon would read a time alone as a time of today.
  if (/^\d{4}-?\d\d-?\d\d/.test(text)) yield* [DateTime.fromISO(text, options), DateTime.fromSQL(text, options)];
  yield* [DateTime.fromRFC2822(text, options), DateTime.fromHTTP(text, options)];
  for (const format of locale ? LOCALE_FORMATS : []) yield DateTime.fromFormat(text, format, options);
}
