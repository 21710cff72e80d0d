import type { Element } from 'domhandler';
import { attributeOf, closest, isAttribute, isElement, type TreeNode } from './tree.js';

/** Namespace URIs by the prefix that queries use for them. */
export type Namespaces = Readonly<Record<string, string>>;

/** The namespace that the prefix `xml` always stands for. */
export const XML_NAMESPACE = 'http://www.w3.org/XML/1998/namespace';

/** Returns a name without its prefix: `title` for `dc:title`. */
export const localName = (name: string): string => name.slice(name.indexOf(':') + 1);

/** Whether an attribute of this name is a namespace declaration. */
export const declaresNamespace = (name: string): boolean => name === 'xmlns' || name.startsWith('xmlns:');

/** Returns the namespace URI of an element or attribute of an XML document, or an empty string if it has none. */
export function namespaceOf(node: TreeNode): string {
  if (!isElement(node) && !isAttribute(node)) return '';
  const colon = node.name.indexOf(':');
  // The default namespace does not apply to attributes.
  if (colon < 0 && isAttribute(node)) return '';
  if (node.name.startsWith('xml:')) return XML_NAMESPACE;
  const declaration = colon < 0 ? 'xmlns' : `xmlns:${node.name.slice(0, colon)}`;
  return closest(node, (element) => attributeOf(element, declaration) !== undefined)?.attribs[declaration] ?? '';
}

/** Returns the namespace URIs that are in scope at an element, by prefix. The default namespace's prefix is empty. */
export function namespacesAt(element: Element): Map<string, string> {
  const uriByPrefix = new Map([['xml', XML_NAMESPACE]]);
  for (let current: TreeNode | null = element; current && isElement(current); current = current.parent) {
    for (const [name, uri] of Object.entries(current.attribs)) {
      const prefix = name.slice('xmlns:'.length);
      if (declaresNamespace(name) && !uriByPrefix.has(prefix)) uriByPrefix.set(prefix, uri);
    }
  }
  return uriByPrefix;
}
