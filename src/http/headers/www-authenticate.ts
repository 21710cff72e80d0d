import type { Headers } from './headers.js';

/** One way to authenticate that a server offers. The scheme and the names of the parameters are in lower case. */
export interface Challenge {
  readonly scheme: string;
  readonly parameters: ReadonlyMap<string, string>;
}

/** Matches a word, and its value if it has one. The value is a quoted string, or runs to the next comma or space. */
const ELEMENT = /([^ \t,="]+)(?:[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"?|([^ \t,]*)))?/g;

/** Returns the challenges of a response in their order. One WWW-Authenticate header may hold several. */
export function challengesOf(headers: Headers): Challenge[] {
  return headers.getAll('WWW-Authenticate').flatMap(parseChallenges);
}

/** Whether a response asks for Digest authentication. */
export function asksForDigest({ status, headers }: { status: number; headers: Headers }): boolean {
  return status === 401 && challengesOf(headers).some(({ scheme }) => scheme === 'digest');
}

/** Parses a header that has parameters and no scheme, such as Authentication-Info. */
export function parseAuthParameters(header: string): ReadonlyMap<string, string> {
  return parseChallenges(`none ${header}`)[0]!.parameters;
}

/** A comma separates both challenges and parameters, so a challenge is recognized as a word without a value. */
function parseChallenges(header: string): Challenge[] {
  const challenges: { scheme: string; parameters: Map<string, string> }[] = [];
  for (const [, word = '', quoted, unquoted] of header.matchAll(ELEMENT)) {
    const name = word.toLowerCase();
    const value = quoted?.replace(/\\(.)/g, '$1') ?? unquoted;
    if (value === undefined) challenges.push({ scheme: name, parameters: new Map() });
    else challenges.at(-1)?.parameters.set(name, value);
  }
  return challenges;
}
