import { describeValue, TscrapyError } from '../../base/errors/errors.js';

/**
 * A regular expression that was given as text. It is JavaScript's, but takes the spellings that queries written for
 * Scrapy use and that would otherwise fail or match nothing: `(?i)`, `(?P<name>…)`, `\A` and `\Z`.
 */
export function compilePattern(text: string, flags: string): RegExp {
  const [, inline = '', rest = ''] = /^(?:\(\?([ims]+)\))?(.*)$/s.exec(text)!;
  const spellings: Record<string, string> = { '\\A': '(?<![^])', '\\Z': '(?![^])', '(?P<': '(?<' };
  const source = rest.replace(/\\.|\(\?P</gs, (found) => spellings[found] ?? found);
  const unicode = /\\p\{/i.test(source) ? 'u' : '';
  return new RegExp(source, [...new Set(flags + inline + unicode)].join(''));
}

/** The pattern as one that finds every match. */
export function toGlobal(pattern: RegExp | string): RegExp {
  if (typeof pattern === 'string') return compilePattern(pattern, 'g');
  if (pattern instanceof RegExp) return new RegExp(pattern, `${pattern.flags.replace('g', '')}g`);
  throw new TscrapyError(`A pattern is a regular expression or its text, not ${describeValue(pattern)}.`);
}

/** Every match: its groups if it has any, or only the group named `extract`. */
export function findMatches(text: string, regex: RegExp): string[] {
  return [...text.matchAll(regex)]
    .flatMap((match) => match.groups?.extract ?? (match.length > 1 ? match.slice(1) : match[0]))
    .map((found = '') => found);
}
