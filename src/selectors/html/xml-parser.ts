import { createRequire } from 'node:module';
import { Comment, Document, Element, ProcessingInstruction, Text, type ChildNode, type ParentNode } from 'domhandler';
import type * as Htmlparser from 'htmlparser2';
import { appendChild, isText, tooDeepError, tooManyNodesError, Tree, type TreeLimits } from './tree.js';

// Most crawls read no XML, so its parser loads on first use.
const require = createRequire(import.meta.url);

/** Creates a streaming htmlparser2 parser in XML mode that reports to `handler`. */
export function createXmlParser(handler: Partial<Htmlparser.Handler>): Htmlparser.Parser {
  return new (require('htmlparser2') as typeof Htmlparser).Parser(handler, { xmlMode: true });
}

/** Parses XML leniently. CDATA is merged with the text around it, and only the predefined entities are expanded. */
export function parseXml(text: string, limits: TreeLimits): Tree {
  const document = new Document([]);
  const openNodes: ParentNode[] = [document];
  document.startIndex = 0;
  let nodeCount = 0;
  const append = <T extends ChildNode>(node: T): T => {
    nodeCount++;
    if (nodeCount > limits.maxNodes) throw tooManyNodesError(limits.maxNodes);
    return appendChild(openNodes.at(-1)!, node, nodeCount);
  };
  createXmlParser({
    onopentag(name, attribs) {
      if (openNodes.length > limits.maxDepth) throw tooDeepError(name, limits.maxDepth);
      const element = append(new Element(name, attribs));
      // domhandler marks <script> and <style> as special, which they are not in XML.
      element.type = 'tag' as typeof element.type;
      openNodes.push(element);
    },
    onclosetag() {
      openNodes.pop();
    },
    ontext(data) {
      const last = openNodes.at(-1)!.children.at(-1);
      if (last && isText(last)) last.data += data;
      // Text outside the root element is dropped.
      else if (data && openNodes.length > 1) append(new Text(data));
    },
    oncomment(data) {
      append(new Comment(data));
    },
    onprocessinginstruction(name, data) {
      // htmlparser2 also reports the doctype and the XML declaration here, but neither is a node in XPath.
      if (name.startsWith('?') && name !== '?xml') append(new ProcessingInstruction(name, data));
    },
  }).end(text.replace(/\r\n?/g, '\n'));
  const isXml = true;
  return new Tree(document, isXml);
}
