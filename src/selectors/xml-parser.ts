import { createRequire } from 'node:module';
import { Comment, ProcessingInstruction, type ParentNode } from 'domhandler';
import type * as Htmlparser from 'htmlparser2';
import { TreeWriter, tooDeep, type Tree, type TreeLimits } from './tree.js';

// Most crawls read no XML, so its parser loads on first use.
const require = createRequire(import.meta.url);

export function xmlParser(handler: Partial<Htmlparser.Handler>): Htmlparser.Parser {
  return new (require('htmlparser2') as typeof Htmlparser).Parser(handler, { xmlMode: true });
}

/** Parses XML leniently. CDATA joins the text around it, and no entity beyond the predefined ones is expanded. */
export function parseXml(text: string, limits: TreeLimits): Tree {
  const writer = new TreeWriter(limits);
  const open: ParentNode[] = [writer.document];
  xmlParser({
    onopentag(name, attribs) {
      if (open.length > limits.maxDepth) throw tooDeep(name, limits.maxDepth);
      const element = writer.appendElement(open.at(-1)!, name, attribs);
      // domhandler marks <script> and <style> as special, which they are not in XML.
      element.type = 'tag' as typeof element.type;
      open.push(element);
    },
    onclosetag: () => void open.pop(),
    ontext(data) {
      if (open.length > 1) writer.appendText(open.at(-1)!, data);
    },
    oncomment: (data) => void writer.append(open.at(-1)!, new Comment(data)),
    onprocessinginstruction(name, data) {
      if (name.startsWith('?') && name !== '?xml') writer.append(open.at(-1)!, new ProcessingInstruction(name, data));
    },
  }).end(text.replace(/\r\n?/g, '\n'));
  return writer.finish(true);
}
