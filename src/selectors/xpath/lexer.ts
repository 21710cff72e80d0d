import { QueryFault } from './syntax.js';

export interface Token {
  readonly kind: 'number' | 'string' | 'variable' | 'name' | 'symbol' | 'end';
  readonly text: string;
  readonly at: number;
}

const NAME = String.raw`[\p{L}_][\p{L}\p{N}\p{M}_.\-·]*`;
const PATTERNS: readonly [Token['kind'], RegExp][] = [
  ['number', /(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?/y],
  ['string', /"[^"]*"|'[^']*'/y],
  ['variable', new RegExp(String.raw`\$${NAME}(?::${NAME})?`, 'uy')],
  ['name', new RegExp(String.raw`${NAME}(?::(?:${NAME}|\*))?`, 'uy')],
  ['symbol', /\/\/|::|\.\.|!=|<=|>=|[/()[\].@,|+\-=<>*]/y],
];

export function tokenize(query: string): Token[] {
  const tokens: Token[] = [];
  let at = 0;
  while (at < query.length) {
    if (' \t\r\n'.includes(query[at]!)) at += 1;
    else at += tokens[tokens.push(tokenAt(query, at)) - 1]!.text.length;
  }
  return [...tokens, { kind: 'end', text: '', at }];
}

function tokenAt(query: string, at: number): Token {
  for (const [kind, pattern] of PATTERNS) {
    pattern.lastIndex = at;
    const match = pattern.exec(query);
    if (match) return { kind, text: match[0], at };
  }
  throw new QueryFault(at, `"'`.includes(query[at]!) ? 'this string is never closed' : `unexpected "${query[at]}"`);
}
