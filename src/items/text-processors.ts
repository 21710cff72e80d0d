import { decodeHTML } from 'entities/decode';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { checkOptions } from '../base/options.js';
import { Utf8Text } from '../base/text/utf8-text.js';
import { addressOf, resolveAddress } from '../http/url/url.js';
import { Tokenizer } from '../selectors/html/html-tokenizer.js';
import { findMatches, toGlobal } from '../selectors/query/pattern.js';
import { toValues, type LoaderContext } from './processors.js';

/** Works on one text, or on each text of a list. */
export interface TextProcessor<Out = string> {
  (values: readonly unknown[], context?: LoaderContext): NonNullable<Out>[];
  // The last signature is the one that a chain infers from.
  (value: unknown, context?: LoaderContext): Out;
}

/** Values that are no text, such as the numbers of a JSON query, pass unchanged. */
export function forText<Out>(change: (text: string, context: LoaderContext) => Out): TextProcessor<Out> {
  const one = (value: unknown, context: LoaderContext): unknown =>
    typeof value === 'string' ? change(value, context) : value;
  return ((value: unknown, context: LoaderContext = {}) =>
    Array.isArray(value)
      ? toValues(value).flatMap((member) => toValues(one(member, context)))
      : one(value, context)) as TextProcessor<Out>;
}

const BREAKS = /^(?:br|hr|p|div|li|dt|dd|tr|td|th|h[1-6]|blockquote|pre|section|article)$/;

/** Leaves the text of markup, without scripts and styles. A space keeps blocks apart. Entities stay as written. */
export function RemoveTags(): TextProcessor {
  return forText((markup) => {
    let text = '';
    let hidden = false;
    let apart = false;
    const edge = (name: string, opens: boolean): void => {
      if (name === 'script' || name === 'style') hidden = opens;
      apart ||= BREAKS.test(name);
    };
    const ontext = (data: string): void => {
      if (hidden) return;
      text += apart && /\S/.test(text.slice(-1)) && /^\S/.test(data) ? ` ${data}` : data;
      apart = false;
    };
    const page = Utf8Text.from(markup);
    new Tokenizer(page, {
      inForeignContent: true,
      startTag: (name, _start, _marks, isEmpty) => edge(name.text, !isEmpty),
      endTag: (name) => edge(name.text, false),
      text: (start, end) => ontext(page.slice(start, end)),
      comment: () => undefined,
    }).run();
    return text;
  });
}

/** Turns HTML's named and numeric entities into their characters. */
export function DecodeEntities(): TextProcessor {
  return forText((text) => decodeHTML(text));
}

/** Trims, and turns each run of white space, no-break spaces included, into one space. */
export function CleanSpaces(): TextProcessor {
  return forText((text) => text.replaceAll('\u200b', '').replace(/\s+/g, ' ').trim());
}

/** Replaces line ends and tabs, or the given `characters`, `by` a text that is empty by default. */
export function ReplaceEscapes(options: { characters?: readonly string[]; by?: string } = {}): TextProcessor {
  checkOptions('ReplaceEscapes', options, new Set(['characters', 'by']));
  const { characters = ['\n', '\t', '\r'], by = '' } = options;
  return forText((text) => [...characters].reduce((rest, character) => rest.split(character).join(by), text));
}

/** Gives every match: its groups if it has any, or only the group named `extract`. */
export function Regex(pattern: RegExp | string): TextProcessor<string[]> {
  const regex = toGlobal(pattern);
  return forText((text) => findMatches(text, regex));
}

/** Resolves a link against `base`, or else the loader's response. An empty or broken link gives nothing. */
export function AbsoluteUrl(base?: string | URL): TextProcessor<string | null> {
  const address = base === undefined ? undefined : addressOf(base);
  return forText((text, { response }) => {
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
