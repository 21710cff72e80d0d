import { closestName } from '../../base/text/spelling.js';

// Splits a doc comment into its tags. `tscrapy check` runs some of them, such as `@url` and `@returns`, as tests of the
// spider's callback. `closestName` returns the known name that a word equals or is a likely misspelling of.

/** A tag in a doc comment, such as `@returns items 1`. */
export interface DocTag {
  /** The tag's name, without the `@`. */
  readonly name: string;
  /** The text after the name. */
  readonly argument: string;
  readonly line: number;
}

/** Matches the spaces before an `@name`, where another tag may start on the same line. */
const BEFORE_TAG = /(?<!\s)\s+(?=@\w)/;
/** Matches a tag's name and its argument. The lookaheads keep the match from backtracking. */
const TAG = /^@([\w-]*)(?![\w-])\s*(?!\s)(.*)$/s;
const JSON_STRING = /"(?:[^"\\]|\\.)*"/g;

/**
 * Returns the tags of a doc comment, other than the tags in fenced code blocks.
 * `comment` is the text between the comment's delimiters, and starts on the line `firstLine` of its file. A line may
 * have several tags, but only a name that resembles one of `knownNames` starts a further tag there.
 */
export function readTags(comment: string, firstLine: number, knownNames: ReadonlySet<string>): DocTag[] {
  const tags: { name: string; argument: string; line: number }[] = [];
  let isInCodeBlock = false;
  for (const [index, rawLine] of comment.split(/\r\n?|\n/).entries()) {
    const line = firstLine + index;
    const text = rawLine.replace(/^\s*\*+/, '').trim();
    if (text.startsWith('```')) isInCodeBlock = !isInCodeBlock;
    if (isInCodeBlock) continue;

    if (!text.startsWith('@')) {
      // Only a JSON argument continues on the next line. After any other tag, a new line is prose.
      const previous = tags.at(-1);
      if (previous && isUnclosedJson(previous.argument)) previous.argument += ` ${text}`;
      continue;
    }
    for (const part of text.split(BEFORE_TAG)) {
      const [, name = '', argument = ''] = TAG.exec(part)!;
      const previous = tags.at(-1);
      // Within a line, an `@name` is part of the previous tag's argument if it resembles no known tag, or is inside
      // JSON.
      const isPartOfArgument =
        previous?.line === line && (!closestName(name, knownNames) || isUnclosedJson(previous.argument));
      if (isPartOfArgument) previous.argument = `${previous.argument} ${part}`.trim();
      else tags.push({ name, argument, line });
    }
  }
  return tags;
}

/** Whether `text` starts a JSON object and has more opening than closing braces outside its strings. */
function isUnclosedJson(text: string): boolean {
  const withoutStrings = text.replace(JSON_STRING, '');
  return text.startsWith('{') && withoutStrings.split('{').length > withoutStrings.split('}').length;
}
