import type { AnyNode, ChildNode } from 'domhandler';
import { TscrapyError } from '../../base/errors/errors.js';
import { declaresNamespace, localName } from './namespaces.js';
import { findElements, isAttribute, isText, type Tree, type TreeNode } from './tree.js';

/** Takes nodes out of their document. */
export function dropNodes(nodes: readonly (TreeNode | string)[], tree: Tree): void {
  tree.forgetIndex();
  const before: (ChildNode | null)[] = [];
  for (const node of nodes) {
    if (typeof node === 'string') throw new TscrapyError('Cannot drop a computed value. Select a node.');
    if (node === tree.root || node === tree.document) throw new TscrapyError('Cannot drop the root of a document.');
    if (isAttribute(node)) delete node.parent.attribs[node.name];
    else if (node.parent) before.push(unlink(node));
  }
  // XPath has no two texts in a row. They join last, since one of them may itself be among `nodes`.
  for (const node of before) {
    while (node?.parent && isText(node) && node.next && isText(node.next)) {
      node.data += node.next.data;
      unlink(node.next);
    }
  }
}

/** Gives the node that stood before it. */
function unlink(node: AnyNode): ChildNode | null {
  const { parent, prev, next } = node;
  parent!.children.splice(parent!.children.indexOf(node), 1);
  if (prev) prev.next = next;
  if (next) next.prev = prev;
  node.parent = node.prev = node.next = null;
  return prev;
}

/** Leaves every element and attribute with its local name alone. */
export function removeNamespaces(tree: Tree): void {
  tree.forgetIndex();
  for (const element of findElements(tree.document, () => true)) {
    element.name = localName(element.name);
    const kept = Object.entries(element.attribs).filter(([name]) => !declaresNamespace(name));
    // Of two attributes with one local name, the one that had no prefix stays.
    const own = kept.filter(([name]) => !name.includes(':'));
    element.attribs = Object.fromEntries([...kept.map(([name, value]) => [localName(name), value] as const), ...own]);
  }
}
