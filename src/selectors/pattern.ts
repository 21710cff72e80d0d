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
