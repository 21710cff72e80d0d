import type { Element } from 'domhandler';
import { attributeOf, closest, isAttribute, isElement, type TreeNode } from './tree.js';

/** Namespace URIs by the prefix that queries use for them. */
export type Namespaces = Readonly<Record<string, string>>;

export const XML_NAMESPACE = 'http://www.w3.org/XML/1998/namespace';

export const localName = (name: string): string => name.slice(name.indexOf(':') + 1);
export const declaresNamespace = (name: string): boolean => name === 'xmlns' || name.startsWith('xmlns:');

/** The namespace of an element or attribute of an XML document; empty when it has none. */
export function namespaceOf(node: TreeNode): string {
  if (!isElement(node) && !isAttribute(node)) return '';
  const colon = node.name.indexOf(':');
  if (colon < 0 && isAttribute(node)) return '';
  if (node.name.startsWith('xml:')) return XML_NAMESPACE;
  const declaration = colon < 0 ? 'xmlns' : `xmlns:${node.name.slice(0, colon)}`;
  return closest(node, (element) => attributeOf(element, declaration) !== undefined)?.attribs[declaration] ?? '';
}

/** The namespaces in scope at an element, by their prefix in the document. */
export function namespacesAt(element: Element): Map<string, string> {
  const found = new Map([['xml', XML_NAMESPACE]]);
  for (let at: TreeNode | null = element; at && isElement(at); at = at.parent) {
    for (const [name, uri] of Object.entries(at.attribs)) {
      const prefix = name.slice('xmlns:'.length);
      if (declaresNamespace(name) && !found.has(prefix)) found.set(prefix, uri);
    }
  }
  return found;
}
