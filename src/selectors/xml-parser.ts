import { Comment, ProcessingInstruction, type ParentNode } from 'domhandler';
import { Parser } from 'htmlparser2';
import { MAX_DEPTH, Tree, TreeWriter } from './tree.js';

/** Parses XML leniently. CDATA joins the text around it, and no entity beyond the predefined ones is expanded. */
export function parseXml(text: string): Tree {
  const writer = new TreeWriter();
  const open: ParentNode[] = [writer.document];
  const current = (): ParentNode => open[Math.min(open.length, MAX_DEPTH) - 1]!;
  const handler: ConstructorParameters<typeof Parser>[0] = {
    onopentag(name, attribs) {
      const parent = open[Math.min(open.length, MAX_DEPTH - 1) - 1]!;
      const element = writer.appendElement(parent, name, attribs);
      // domhandler marks <script> and <style> as special, which they are not in XML.
      element.type = 'tag' as typeof element.type;
      if (open.push(element) > MAX_DEPTH) open[MAX_DEPTH - 1] = element;
    },
    onclosetag: () => void open.pop(),
    ontext(data) {
      if (open.length > 1) writer.appendText(current(), data);
    },
    oncomment: (data) => void writer.append(current(), new Comment(data)),
    onprocessinginstruction(name, data) {
      if (name.startsWith('?') && name !== '?xml') writer.append(current(), new ProcessingInstruction(name, data));
    },
  };
  new Parser(handler, { xmlMode: true }).end(text.replace(/\r\n?/g, '\n'));
  return new Tree(writer.document, true);
}
