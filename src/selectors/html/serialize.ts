import type { Element } from 'domhandler';
import { RAW_TEXT_ELEMENTS, VOID_ELEMENTS } from './html-rules.js';
import { namespacesAt } from './namespaces.js';
import { childrenOf, isAttribute, isComment, isElement, isText, type TreeNode } from './tree.js';

const ESCAPES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
const BOOLEAN_ATTRIBUTE = /^(?:checked|defer|disabled|ismap|multiple|noshade|nowrap|readonly|selected)$/;

const escape = (text: string, special: RegExp): string => text.replace(special, (character) => ESCAPES[character]!);

/** What `get()` gives: the value of text or an attribute, and the markup of anything else. */
export function serialize(node: TreeNode, xml: boolean): string {
  if (isAttribute(node) || isText(node)) return node.data;
  const text = markup(node, xml);
  if (!xml || !isElement(node)) return text;
  // Taken out of its document, an element must declare the namespaces that it inherited.
  let inherited = '';
  for (const [prefix, uri] of namespacesAt(node)) {
    const name = prefix === '' ? 'xmlns' : `xmlns:${prefix}`;
    if (prefix !== 'xml' && uri !== '' && !(name in node.attribs)) inherited += ` ${name}="${escape(uri, /[&<>"]/g)}"`;
  }
  return `<${node.name}${inherited}${text.slice(node.name.length + 1)}`;
}

function markup(node: TreeNode, xml: boolean): string {
  if (isText(node)) {
    const raw = !xml && node.parent && isElement(node.parent) && RAW_TEXT_ELEMENTS.has(node.parent.name);
    return raw ? node.data : escape(node.data, /[&<>]/g);
  }
  if ('data' in node) return isComment(node) ? `<!--${node.data}-->` : `<${node.data}>`;
  const content = childrenOf(node)
    .map((child) => markup(child, xml))
    .join('');
  if (!isElement(node)) return content;
  const start = `<${node.name}${attributes(node, xml)}`;
  if (xml && content === '') return `${start}/>`;
  return !xml && VOID_ELEMENTS.has(node.name) ? `${start}>` : `${start}>${content}</${node.name}>`;
}

function attributes({ attribs }: Element, xml: boolean): string {
  let text = '';
  for (const [name, value] of Object.entries(attribs)) {
    if (!xml && BOOLEAN_ATTRIBUTE.test(name)) text += ` ${name}`;
    else if (!xml && value.includes('"') && !value.includes("'")) text += ` ${name}='${escape(value, /[&<>]/g)}'`;
    else text += ` ${name}="${escape(value, /[&<>"]/g)}"`;
  }
  return text;
}
