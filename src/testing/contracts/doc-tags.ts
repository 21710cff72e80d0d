import { closestName } from '../../base/text/spelling.js';

/** A block tag of a doc comment. */
export interface DocTag {
  /** Without the `@`. */
  readonly name: string;
  readonly argument: string;
  readonly line: number;
}

/** The tags of a doc comment whose text, without its outer marks, starts on `firstLine`. */
export function readTags(comment: string, firstLine: number, known: ReadonlySet<string>): DocTag[] {
  const tags: { name: string; argument: string; line: number }[] = [];
  let fenced = false;
  for (const [index, raw] of comment.split(/\r\n?|\n/).entries()) {
    const text = raw.replace(/^\s*\*+/, '').trim();
    if (text.startsWith('```')) fenced = !fenced;
    const last = tags.at(-1);
    if (fenced) continue;
    if (!text.startsWith('@')) {
      // Only JSON runs on over lines. After any other tag, a new line is prose.
      if (last && isOpenJson(last.argument)) last.argument += ` ${text}`;
      continue;
    }
    for (const part of text.split(/(?<!\s)\s+(?=@\w)/)) {
      const [, name = '', argument = ''] = /^@([\w-]*)(?![\w-])\s*(?!\s)(.*)$/s.exec(part)!;
      const current = tags.at(-1);
      const continues =
        current?.line === firstLine + index && (!closestName(name, known) || isOpenJson(current.argument));
      if (continues) current.argument = `${current.argument} ${part}`.trim();
      else tags.push({ name, argument, line: firstLine + index });
    }
  }
  return tags;
}

function isOpenJson(text: string): boolean {
  const bare = text.replace(/"(?:[^"\\]|\\.)*"/g, '');
  return text.startsWith('{') && bare.split('{').length > bare.split('}').length;
}
