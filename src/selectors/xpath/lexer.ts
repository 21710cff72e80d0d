import { QueryError } from './syntax.js';

/** One token of an XPath query. */
export interface Token {
  readonly kind: 'number' | 'string' | 'variable' | 'name' | 'symbol' | 'end';
  /** The token as it is written, including the quotes of a string and the `$` of a variable. */
  readonly text: string;
  readonly offset: number;
}

/** An XML name without a prefix. */
const NAME = String.raw`[\p{L}_][\p{L}\p{N}\p{M}_.\-·]*`;
/** The patterns are tried in this order. They are sticky, so each matches only at its `lastIndex`. */
const PATTERNS: readonly [Token['kind'], RegExp][] = [
  ['number', /(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?/y],
  ['string', /"[^"]*"|'[^']*'/y],
  ['variable', new RegExp(String.raw`\$${NAME}(?::${NAME})?`, 'uy')],
  ['name', new RegExp(String.raw`${NAME}(?::(?:${NAME}|\*))?`, 'uy')],
  ['symbol', /\/\/|::|\.\.|!=|<=|>=|[/()[\].@,|+\-=<>*]/y],
];

/** Splits a query into tokens. The last token is always of the kind `end`. */
export function tokenize(query: string): Token[] {
  const tokens: Token[] = [];
  let offset = 0;
  while (offset < query.length) {
    if (' \t\r\n'.includes(query[offset]!)) {
      offset += 1;
      continue;
    }
    const token = tokenAt(query, offset);
    tokens.push(token);
    offset += token.text.length;
  }
  return [...tokens, { kind: 'end', text: '', offset }];
}

function tokenAt(query: string, offset: number): Token {
  for (const [kind, pattern] of PATTERNS) {
    pattern.lastIndex = offset;
    const match = pattern.exec(query);
    if (match) return { kind, text: match[0], offset };
  }
  const character = query[offset]!;
  const isQuote = character === '"' || character === "'";
  throw new QueryError(offset, isQuote ? 'this string is never closed' : `unexpected "${character}"`);
}
