import type { AnyNode, ChildNode } from 'domhandler';
import { TscrapyError } from '../../base/errors/errors.js';
import { declaresNamespace, localName } from './namespaces.js';
import { findElements, isAttribute, isText, type Tree, type TreeNode } from './tree.js';

// The two edits that a `Selector` can make to its parsed document. An HTML tree starts as a compact index of the page,
// from which nodes are built on demand. An edit would make that index stale, so each starts with `discardIndex`, which
// builds every node and drops the index.

/** Removes nodes from their document. Throws for the root, and for a string that an XPath expression computed. */
export function dropNodes(nodes: readonly (TreeNode | string)[], tree: Tree): void {
  tree.discardIndex();
  const previousSiblings: (ChildNode | null)[] = [];
  for (const node of nodes) {
    if (typeof node === 'string') throw new TscrapyError('Cannot drop a computed value. Select a node.');
    if (node === tree.root || node === tree.document) throw new TscrapyError('Cannot drop the root of a document.');
    if (isAttribute(node)) delete node.parent.attribs[node.name];
    else if (node.parent) previousSiblings.push(unlink(node));
  }
  // XPath's data model has no adjacent text nodes, so texts that have become neighbours are merged. That is done last,
  // because one of those texts may itself be among `nodes`.
  for (const node of previousSiblings) {
    while (node?.parent && isText(node) && node.next && isText(node.next)) {
      node.data += node.next.data;
      unlink(node.next);
    }
  }
}

/** Detaches a node from its parent and siblings, and returns its former previous sibling. */
function unlink(node: AnyNode): ChildNode | null {
  const { parent, prev, next } = node;
  parent!.children.splice(parent!.children.indexOf(node), 1);
  if (prev) prev.next = next;
  if (next) next.prev = prev;
  node.parent = null;
  node.prev = null;
  node.next = null;
  return prev;
}

/** Removes all namespace declarations, and the prefix from the name of every element and attribute. */
export function removeNamespaces(tree: Tree): void {
  tree.discardIndex();
  for (const element of findElements(tree.document, () => true)) {
    element.name = localName(element.name);
    const attributes = Object.entries(element.attribs).filter(([name]) => !declaresNamespace(name));
    // If two attributes have the same local name, the attribute that had no prefix wins.
    const unprefixed = attributes.filter(([name]) => !name.includes(':'));
    element.attribs = Object.fromEntries([
      ...attributes.map(([name, value]) => [localName(name), value] as const),
      ...unprefixed,
    ]);
  }
}
