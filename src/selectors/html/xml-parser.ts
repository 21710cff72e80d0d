import { createRequire } from 'node:module';
import { Comment, Document, Element, ProcessingInstruction, Text, type ChildNode, type ParentNode } from 'domhandler';
import type * as Htmlparser from 'htmlparser2';
import { appendChild, isText, tooDeep, tooManyNodes, Tree, type TreeLimits } from './tree.js';

// Most crawls read no XML, so its parser loads on first use.
const require = createRequire(import.meta.url);

export function xmlParser(handler: Partial<Htmlparser.Handler>): Htmlparser.Parser {
  return new (require('htmlparser2') as typeof Htmlparser).Parser(handler, { xmlMode: true });
}

/** Parses XML leniently. CDATA joins the text around it, and no entity beyond the predefined ones is expanded. */
export function parseXml(text: string, limits: TreeLimits): Tree {
  const document = new Document([]);
  const open: ParentNode[] = [document];
  let count = (document.startIndex = 0);
  const append = <T extends ChildNode>(node: T): T => {
    if (++count > limits.maxNodes) throw tooManyNodes(limits.maxNodes);
    return appendChild(open.at(-1)!, node, count);
  };
  xmlParser({
    onopentag(name, attribs) {
      if (open.length > limits.maxDepth) throw tooDeep(name, limits.maxDepth);
      const element = append(new Element(name, attribs));
      // domhandler marks <script> and <style> as special, which they are not in XML.
      element.type = 'tag' as typeof element.type;
      open.push(element);
    },
    onclosetag: () => void open.pop(),
    ontext(data) {
      const last = open.at(-1)!.children.at(-1);
      if (last && isText(last)) last.data += data;
      else if (data && open.length > 1) append(new Text(data));
    },
    oncomment: (data) => void append(new Comment(data)),
    onprocessinginstruction(name, data) {
      if (name.startsWith('?') && name !== '?xml') append(new ProcessingInstruction(name, data));
    },
  }).end(text.replace(/\r\n?/g, '\n'));
  return new Tree(document, true);
}
