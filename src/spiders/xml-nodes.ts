import { escapeUTF8 } from 'entities/escape';
import { TscrapyError } from '../base/errors/errors.js';
import { declaresNamespace, localName, type Namespaces } from '../selectors/html/namespaces.js';
import { Selector } from '../selectors/selector.js';
import { streamXml, type OpenElement } from './xml-stream.js';

/** Each outermost element called `tag`, as a small document of its own. */
export function xmlNodes(
  text: Iterable<string>,
  tag: string,
  namespaces: Namespaces,
  maxDepth: number,
): Iterable<Selector> {
  const uri = tag.includes(':') ? namespaces[tag.slice(0, tag.indexOf(':'))] : undefined;
  const isWanted = (name: string, path: readonly OpenElement[]): boolean => {
    if (uri === undefined) return name === tag;
    const declaration = name.includes(':') ? `xmlns:${name.slice(0, name.indexOf(':'))}` : 'xmlns';
    return localName(name) === localName(tag) && declarationsAt(path)[declaration] === uri;
  };
  let depth = 0;
  let markup = '';
  let nested = 0;
  let prefixes: Record<string, string> = {};
  return streamXml(text, maxDepth, {
    open(path) {
      const { name, attribs } = path.at(-1)!;
      if (depth > 0 && isWanted(name, path)) nested += 1;
      if (depth === 0 && isWanted(name, path)) {
        depth = path.length;
        markup = '';
        prefixes = {};
        nested = 0;
      }
      if (depth === 0) return undefined;
      markup += `<${name}`;
      for (const [key, value] of Object.entries(
        path.length === depth ? { ...declarationsAt(path), ...attribs } : attribs,
      )) {
        markup += ` ${key}="${escapeUTF8(value)}"`;
        if (key.startsWith('xmlns:')) prefixes[localName(key)] ??= value;
      }
      markup += '>';
      return undefined;
    },
    text(data) {
      if (depth > 0) markup += escapeUTF8(data);
    },
    close(path, implied) {
      if (depth > 0) markup += `</${path.at(-1)!.name}>`;
      if (path.length !== depth) return undefined;
      if (implied && nested > 0) {
        throw new TscrapyError(`one <${tag}> is never closed, so the ${nested} after it cannot be told apart from it.`);
      }
      depth = 0;
      return new Selector(markup, { type: 'xml', maxDepth, namespaces: { ...prefixes, ...namespaces } });
    },
  });
}

function declarationsAt(path: readonly OpenElement[]): Record<string, string> {
  return Object.fromEntries(
    path.flatMap(({ attribs }) => Object.entries(attribs).filter(([name]) => declaresNamespace(name))),
  );
}
