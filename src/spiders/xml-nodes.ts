import { escapeUTF8 } from 'entities/escape';
import { TscrapyError } from '../base/errors/errors.js';
import { declaresNamespace, localName, type Namespaces } from '../selectors/html/namespaces.js';
import { Selector } from '../selectors/selector.js';
import { streamXml, type OpenElement } from './xml-stream.js';

/**
 * Yields a selector for each outermost element named `tag`. The XML is streamed: the markup of each such element, a
 * record, is rebuilt from the parser's events and then parsed as a small document of its own. The error messages are
 * clauses about the file, which the caller reports after the file's URL or name.
 */
export function readXmlNodes(
  text: Iterable<string>,
  tag: string,
  namespaces: Namespaces,
  maxDepth: number,
): Iterable<Selector> {
  // If `tag` has a prefix from `namespaces`, elements are matched by namespace, whatever prefix the feed uses.
  const uri = tag.includes(':') ? namespaces[tag.slice(0, tag.indexOf(':'))] : undefined;
  const isWanted = (name: string, path: readonly OpenElement[]): boolean => {
    if (uri === undefined) return name === tag;
    const declaration = name.includes(':') ? `xmlns:${name.slice(0, name.indexOf(':'))}` : 'xmlns';
    return localName(name) === localName(tag) && declarationsAt(path)[declaration] === uri;
  };
  // The state of the open record. Its depth is 0 between records. `nestedCount` counts the elements named `tag` inside
  // it, and `prefixes` collects the namespace prefixes that it declares.
  let recordDepth = 0;
  let markup = '';
  let nestedCount = 0;
  let prefixes: Record<string, string> = {};
  // `streamXml` calls these hooks with `path`, the list of open elements, and yields each selector that a hook returns.
  return streamXml(text, maxDepth, {
    open(path) {
      const { name, attribs } = path.at(-1)!;
      if (recordDepth > 0 && isWanted(name, path)) nestedCount += 1;
      if (recordDepth === 0 && isWanted(name, path)) {
        recordDepth = path.length;
        markup = '';
        prefixes = {};
        nestedCount = 0;
      }
      if (recordDepth === 0) return undefined;
      markup += `<${name}`;
      // The record's own element also declares the namespaces that it inherits, because it becomes a root.
      const attributes = path.length === recordDepth ? { ...declarationsAt(path), ...attribs } : attribs;
      for (const [key, value] of Object.entries(attributes)) {
        markup += ` ${key}="${escapeUTF8(value)}"`;
        if (key.startsWith('xmlns:')) prefixes[localName(key)] ??= value;
      }
      markup += '>';
      return undefined;
    },
    text(data) {
      if (recordDepth > 0) markup += escapeUTF8(data);
    },
    close(path, isImplied) {
      if (recordDepth > 0) markup += `</${path.at(-1)!.name}>`;
      if (path.length !== recordDepth) return undefined;
      // `isImplied` means that the record had no end tag, so the records that follow it have been parsed as its
      // content.
      if (isImplied && nestedCount > 0) {
        throw new TscrapyError(
          `one <${tag}> is never closed, so the ${nestedCount} after it cannot be told apart from it.`,
        );
      }
      recordDepth = 0;
      return new Selector(markup, { type: 'xml', maxDepth, namespaces: { ...prefixes, ...namespaces } });
    },
  });
}

/** Returns the `xmlns` attributes that are in scope at the end of `path`. */
function declarationsAt(path: readonly OpenElement[]): Record<string, string> {
  return Object.fromEntries(
    path.flatMap(({ attribs }) => Object.entries(attribs).filter(([name]) => declaresNamespace(name))),
  );
}
