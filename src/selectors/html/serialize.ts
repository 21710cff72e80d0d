import type { Element } from 'domhandler';
import { RAW_TEXT_ELEMENTS, VOID_ELEMENTS } from './html-rules.js';
import { namespacesAt } from './namespaces.js';
import { childrenOf, isAttribute, isComment, isElement, isText, type TreeNode } from './tree.js';

const ESCAPES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
/** In HTML, these attributes are written without a value. */
const BOOLEAN_ATTRIBUTE = /^(?:checked|defer|disabled|ismap|multiple|noshade|nowrap|readonly|selected)$/;

const escape = (text: string, special: RegExp): string => text.replace(special, (character) => ESCAPES[character]!);

/** Returns the result of `Selector.get()`: the value of a text or an attribute, and the markup of any other node. */
export function serialize(node: TreeNode, xml: boolean): string {
  if (isAttribute(node) || isText(node)) return node.data;
  const text = toMarkup(node, xml);
  if (!xml || !isElement(node)) return text;
  // Outside its document, an XML element must declare the namespaces that it inherited from its ancestors.
  let declarations = '';
  for (const [prefix, uri] of namespacesAt(node)) {
    const name = prefix === '' ? 'xmlns' : `xmlns:${prefix}`;
    const isInherited = prefix !== 'xml' && uri !== '' && !(name in node.attribs);
    if (isInherited) declarations += ` ${name}="${escape(uri, /[&<>"]/g)}"`;
  }
  return `<${node.name}${declarations}${text.slice(node.name.length + 1)}`;
}

function toMarkup(node: TreeNode, xml: boolean): string {
  if (isText(node)) {
    const isRaw = !xml && node.parent && isElement(node.parent) && RAW_TEXT_ELEMENTS.has(node.parent.name);
    return isRaw ? node.data : escape(node.data, /[&<>]/g);
  }
  // The remaining nodes with `data` are comments and processing instructions.
  if ('data' in node) return isComment(node) ? `<!--${node.data}-->` : `<${node.data}>`;
  const content = childrenOf(node)
    .map((child) => toMarkup(child, xml))
    .join('');
  if (!isElement(node)) return content;
  const startTag = `<${node.name}${serializeAttributes(node, xml)}`;
  if (xml && content === '') return `${startTag}/>`;
  return !xml && VOID_ELEMENTS.has(node.name) ? `${startTag}>` : `${startTag}>${content}</${node.name}>`;
}

function serializeAttributes({ attribs }: Element, xml: boolean): string {
  let text = '';
  for (const [name, value] of Object.entries(attribs)) {
    if (!xml && BOOLEAN_ATTRIBUTE.test(name)) text += ` ${name}`;
    else if (!xml && value.includes('"') && !value.includes("'")) text += ` ${name}='${escape(value, /[&<>]/g)}'`;
    else text += ` ${name}="${escape(value, /[&<>"]/g)}"`;
  }
  return text;
}
