import { createRequire } from 'node:module';
import type { DateTime, DateTimeOptions } from 'luxon';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { checkOptions, toList, type OneOrMany } from '../base/options.js';
import { forText, type TextProcessor } from './text-processors.js';
import { checkLocale } from './to-number.js';

export interface DateOptions {
  /** In Luxon's tokens, such as `d MMMM yyyy`. Of several, the first that fits is used. */
  format?: OneOrMany<string>;
  /** The language of month names and, with no `format`, the order of the parts. By default it is the context's. */
  locale?: string;
  /** The time zone of a text that names none. By default it is UTC, so that every machine reads the same. */
  zone?: string;
  /** Give nothing for text that cannot be read, in place of an error. */
  skipInvalid?: boolean;
}

// Most crawls read no dates, so Luxon loads on first use.
const require = createRequire(import.meta.url);
const luxon = (): typeof import('luxon') => require('luxon') as typeof import('luxon');

/** Luxon's tokens for a locale's own ways to write a date, without and with the time. */
const LOCAL_FORMATS = ['D', 'DD', 'DDD', 'DDDD', 'f', 'F', 'ff', 'FF', 'D T', 'D TT'];

/** Reads a date. With no format or locale it takes only what is unambiguous: ISO 8601, and the dates of mail and HTTP. */
export function ToDate(options: DateOptions = {}): TextProcessor<Date | null> {
  checkOptions('ToDate', options, new Set(['format', 'locale', 'zone', 'skipInvalid']));
  const formats = toList(options.format);
  const { zone = 'utc' } = options;
  if (options.locale !== undefined) checkLocale(options.locale);
  if (options.zone !== undefined && !luxon().Info.normalizeZone(zone).isValid) {
    throw new TscrapyError(`There is no time zone ${describeValue(zone)}. Write one such as Europe/Berlin or UTC+2.`);
  }
  return forText((written, context) => {
    const text = written.replace(/\s+/g, ' ').trim();
    if (text === '') return null;
    const locale = options.locale ?? (context.locale && checkLocale(context.locale));
    for (const date of readings(text, formats, locale, { zone, locale: locale ?? 'en-US' })) {
      if (date.isValid) return date.toJSDate();
    }
    if (options.skipInvalid) return null;
    const expected =
      formats.length > 0 ? `the format ${formats.join(' or ')}` : locale ? `the locale ${locale}` : 'ISO 8601';
    throw new TscrapyError(
      `${describeValue(text)} is not a date in ${expected}. State its format, or set skipInvalid.`,
    );
  });
}

function* readings(
  text: string,
  formats: readonly string[],
  locale: string | undefined,
  options: DateTimeOptions,
): Iterable<DateTime> {
  const { DateTime } = luxon();
  for (const format of formats) yield DateTime.fromFormat(text, format, options);
  if (formats.length > 0) return;
  // Luxon would take a time alone as one of today.
  if (/^\d{4}-?\d\d-?\d\d/.test(text)) yield* [DateTime.fromISO(text, options), DateTime.fromSQL(text, options)];
  yield* [DateTime.fromRFC2822(text, options), DateTime.fromHTTP(text, options)];
  for (const format of locale ? LOCAL_FORMATS : []) yield DateTime.fromFormat(text, format, options);
}
