import { decodeHTML } from 'entities/decode';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { checkOptions } from '../base/options.js';
import { Utf8Text } from '../base/text/utf8-text.js';
import { addressOf, resolveAddress } from '../http/url/url.js';
import { Tokenizer } from '../selectors/html/html-tokenizer.js';
import { findMatches, toGlobal } from '../selectors/query/pattern.js';
import { toValues, type LoaderContext } from './processors.js';

// The processors that clean scraped strings. A processor is a function that an `ItemLoader` applies to the values of an
// item's field. A result of `null` adds no value to the field.

/** A processor that works on one string, or on each string of a list. */
export interface TextProcessor<Out = string> {
  (values: readonly unknown[], context?: LoaderContext): NonNullable<Out>[];
  // TypeScript infers the types of a chain from the last signature, so this one must stay last.
  (value: unknown, context?: LoaderContext): Out;
}

/** Makes a processor from a function of one string. Other values, such as numbers from JSON, pass through unchanged. */
export function createTextProcessor<Out>(transform: (text: string, context: LoaderContext) => Out): TextProcessor<Out> {
  const processOne = (value: unknown, context: LoaderContext): unknown =>
    typeof value === 'string' ? transform(value, context) : value;
  const processor = (value: unknown, context: LoaderContext = {}): unknown => {
    if (!Array.isArray(value)) return processOne(value, context);
    return toValues(value).flatMap((member) => toValues(processOne(member, context)));
  };
  return processor as TextProcessor<Out>;
}

/** The elements whose tags separate words. */
const BLOCK_ELEMENT = /^(?:br|hr|p|div|li|dt|dd|tr|td|th|h[1-6]|blockquote|pre|section|article)$/;

/**
 * Creates a processor that returns the text of markup, without its scripts and styles. A space separates the text of
 * adjacent blocks. Entities are not decoded.
 */
export function RemoveTags(): TextProcessor {
  return createTextProcessor((markup) => {
    let text = '';
    let isInScriptOrStyle = false;
    let isAfterBlockTag = false;
    const onTag = (name: string, opens: boolean): void => {
      if (name === 'script' || name === 'style') isInScriptOrStyle = opens;
      isAfterBlockTag ||= BLOCK_ELEMENT.test(name);
    };
    const onText = (data: string): void => {
      if (isInScriptOrStyle) return;
      const needsSpace = isAfterBlockTag && /\S/.test(text.slice(-1)) && /^\S/.test(data);
      text += needsSpace ? ` ${data}` : data;
      isAfterBlockTag = false;
    };
    const page = Utf8Text.from(markup);
    new Tokenizer(page, {
      // This makes the tokenizer report CDATA as text.
      inForeignContent: true,
      startTag: (name, _start, _bloomBits, selfClosing) => onTag(name.text, !selfClosing),
      endTag: (name) => onTag(name.text, false),
      text: (start, end) => onText(page.slice(start, end)),
      comment: () => undefined,
    }).run();
    return text;
  });
}

/** Creates a processor that decodes HTML's named and numeric entities. */
export function DecodeEntities(): TextProcessor {
  return createTextProcessor((text) => decodeHTML(text));
}

/**
 * Creates a processor that trims a string and collapses each run of white space, including no-break spaces, into one
 * space. It also removes zero-width spaces.
 */
export function CleanSpaces(): TextProcessor {
  return createTextProcessor((text) => text.replaceAll('\u200b', '').replace(/\s+/g, ' ').trim());
}

/** Creates a processor that replaces `characters` (by default line breaks and tabs) with `by` (by default nothing). */
export function ReplaceEscapes(options: { characters?: readonly string[]; by?: string } = {}): TextProcessor {
  checkOptions('ReplaceEscapes', options, new Set(['characters', 'by']));
  const { characters = ['\n', '\t', '\r'], by = '' } = options;
  return createTextProcessor((text) =>
    [...characters].reduce((rest, character) => rest.split(character).join(by), text),
  );
}

/**
 * Creates a processor that returns every match of a pattern. Each match contributes its group named `extract` if it has
 * one, or else all its groups, or else the complete match.
 */
export function Regex(pattern: RegExp | string): TextProcessor<string[]> {
  const regex = toGlobal(pattern);
  return createTextProcessor((text) => findMatches(text, regex));
}

/**
 * Creates a processor that resolves a link against `base`, or else against the loader's response. An empty or invalid
 * link yields no value. With neither a base nor a response, a link that is not absolute is an error.
 */
export function AbsoluteUrl(base?: string | URL): TextProcessor<string | null> {
  const address = base === undefined ? undefined : addressOf(base);
  return createTextProcessor((text, { response }) => {
    const link = text.trim();
    if (link === '') return null;
    if (address) return resolveAddress(link, address)?.href ?? null;
    if (response) return response.resolve(link)?.href ?? null;
    if (URL.canParse(link)) return new URL(link).href;
    throw new TscrapyError(
      `AbsoluteUrl cannot resolve ${describeValue(link)}. Give it a base, or the loader a response.`,
    );
  });
}
