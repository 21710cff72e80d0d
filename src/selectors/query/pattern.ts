import { describeValue, TscrapyError } from '../../base/errors/errors.js';

/** The JavaScript equivalents of Python's start of text, end of text and named group. */
const PYTHON_SYNTAX: Record<string, string> = { '\\A': '(?<![^])', '\\Z': '(?![^])', '(?P<': '(?<' };

/**
 * Compiles a regular expression that was given as a string. The syntax is JavaScript's, plus the Python syntax that
 * queries written for Scrapy use and that would otherwise fail or match nothing: `(?i)`, `(?P<name>…)`, `\A` and `\Z`.
 */
export function compilePattern(text: string, flags: string): RegExp {
  const [, inlineFlags = '', body = ''] = /^(?:\(\?([ims]+)\))?(.*)$/s.exec(text)!;
  // Every escape is matched, so that the second backslash of `\\A` is not taken for the start of `\A`.
  const source = body.replace(/\\.|\(\?P</gs, (found) => PYTHON_SYNTAX[found] ?? found);
  // Property escapes such as `\p{L}` work only with the `u` flag.
  const unicodeFlag = /\\p\{/i.test(source) ? 'u' : '';
  return new RegExp(source, [...new Set(flags + inlineFlags + unicodeFlag)].join(''));
}

/** Returns the pattern as a new regular expression with the `g` flag, which finds every match. */
export function toGlobal(pattern: RegExp | string): RegExp {
  if (typeof pattern === 'string') return compilePattern(pattern, 'g');
  if (pattern instanceof RegExp) return new RegExp(pattern, `${pattern.flags.replace('g', '')}g`);
  throw new TscrapyError(`A pattern is a regular expression or its text, not ${describeValue(pattern)}.`);
}

/**
 * Returns the strings that `regex` extracts from `text`. Each match contributes its group named `extract` if it has
 * one, or else all its groups, or else the complete match. A group that did not take part yields an empty string.
 */
export function findMatches(text: string, regex: RegExp): string[] {
  return [...text.matchAll(regex)]
    .flatMap((match) => match.groups?.extract ?? (match.length > 1 ? match.slice(1) : match[0]))
    .map((found = '') => found);
}
