import { TscrapyError } from '../base/errors/errors.js';
import { tooDeepError } from '../selectors/html/tree.js';
import { createXmlParser } from '../selectors/html/xml-parser.js';

/** An element that is open. */
export interface OpenElement {
  readonly name: string;
  readonly attribs: Readonly<Record<string, string>>;
}

/** Makes records of the events of a document. `path` runs from the root to the element in question. */
export interface XmlReader<T> {
  open(path: readonly OpenElement[]): T | undefined;
  text(data: string): void;
  /** `implied` says that the element had no end tag of its own. */
  close(path: readonly OpenElement[], implied: boolean): T | undefined;
}

/**
 * Reads XML leniently and with no tree. A DTD is skipped, so no entity but the predefined ones is expanded or
 * fetched. A document that is cut short throws after its last whole record.
 */
export function* streamXml<T>(text: Iterable<string>, maxDepth: number, reader: XmlReader<T>): Generator<T, void> {
  const [path, records]: [OpenElement[], (T | undefined)[]] = [[], []];
  let started = false;
  let ended = false;
  const parser = createXmlParser({
    onopentag(name, attribs) {
      if (!started && name.toLowerCase() === 'html') throw new TscrapyError('it is an HTML page, not XML.');
      started = true;
      // The parser's time grows with the square of the depth.
      if (path.push({ name, attribs }) > maxDepth) throw tooDeepError(name, maxDepth);
      records.push(reader.open(path));
    },
    ontext: (data) => reader.text(data),
    onclosetag(_name, implied) {
      if (ended) return;
      records.push(reader.close(path, implied));
      path.pop();
    },
  });
  for (const piece of text) {
    parser.write(piece);
    for (const record of records.splice(0)) if (record !== undefined) yield record;
  }
  ended = true;
  parser.end();
  if (!started) throw new TscrapyError('it is not XML: it has no element.');
  if (path.length > 0) throw new TscrapyError(`it is cut short: <${path.at(-1)!.name}> is never closed.`);
}
