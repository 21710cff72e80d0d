import { TscrapyError } from '../base/errors/errors.js';
import { tooDeepError } from '../selectors/html/tree.js';
import { createXmlParser } from '../selectors/html/xml-parser.js';

/** An element whose end tag has not been reached yet. */
export interface OpenElement {
  readonly name: string;
  readonly attribs: Readonly<Record<string, string>>;
}

/**
 * Builds records, such as the entries of a sitemap, from the events of an XML document. `path` lists the open elements,
 * from the root to the current element. `open` and `close` return a record when they have completed one.
 */
export interface XmlRecordReader<T> {
  open(path: readonly OpenElement[]): T | undefined;
  text(data: string): void;
  /** `isImplied` is true if the element had no end tag of its own. */
  close(path: readonly OpenElement[], isImplied: boolean): T | undefined;
}

/**
 * Parses XML leniently as a stream, and yields the records that `reader` builds. A DTD is skipped, so only the
 * predefined entities are expanded and nothing is fetched. A truncated document throws after its last complete record.
 * The error messages are clauses about the file, which the caller reports after the file's URL or name.
 */
export function* streamXml<T>(
  text: Iterable<string>,
  maxDepth: number,
  reader: XmlRecordReader<T>,
): Generator<T, void> {
  const path: OpenElement[] = [];
  const records: (T | undefined)[] = [];
  let hasRoot = false;
  let hasInputEnded = false;
  const parser = createXmlParser({
    onopentag(name, attribs) {
      if (!hasRoot && name.toLowerCase() === 'html') throw new TscrapyError('it is an HTML page, not XML.');
      hasRoot = true;
      path.push({ name, attribs });
      // The depth is limited because the parser's time grows with its square.
      if (path.length > maxDepth) throw tooDeepError(name, maxDepth);
      records.push(reader.open(path));
    },
    ontext: (data) => reader.text(data),
    onclosetag(_name, isImplied) {
      // At the end of the input, the parser closes every open element. Those elements are incomplete.
      if (hasInputEnded) return;
      records.push(reader.close(path, isImplied));
      path.pop();
    },
  });
  for (const chunk of text) {
    parser.write(chunk);
    for (const record of records.splice(0)) if (record !== undefined) yield record;
  }
  hasInputEnded = true;
  parser.end();
  if (!hasRoot) throw new TscrapyError('it is not XML: it has no element.');
  if (path.length > 0) throw new TscrapyError(`it is cut short: <${path.at(-1)!.name}> is never closed.`);
}
