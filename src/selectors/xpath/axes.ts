import type { AnyNode, Element } from 'domhandler';
import { declaresNamespace, namespacesAt } from '../html/namespaces.js';
import {
  childrenOf,
  isAttribute,
  isElement,
  nextAfter,
  nextInTree,
  type AttributeNode,
  type TreeNode,
} from '../html/tree.js';

/** Called for each node of an axis, nearest first. Returning `true` ends the walk. */
export type Visit = (node: TreeNode) => boolean | void;
export type Axis = (node: TreeNode, visit: Visit, xml: boolean) => void;

function descendant(node: TreeNode, visit: Visit): void {
  if (isAttribute(node)) return;
  for (let at = nextInTree(node, node); at && !visit(at);) at = nextInTree(at, node);
}

function ancestorOrSelf(node: TreeNode | null, visit: Visit): void {
  for (let at = node; at && !visit(at);) at = at.parent;
}

function preceding(node: TreeNode, visit: Visit): void {
  let at: AnyNode = isAttribute(node) ? node.parent : node;
  let ancestor = at.parent;
  for (;;) {
    if (at.prev) {
      at = at.prev;
      while ('children' in at && childrenOf(at).length > 0) at = childrenOf(at).at(-1)!;
    } else if (at.parent) at = at.parent;
    else return;
    if (at === ancestor) ancestor = at.parent;
    else if (visit(at)) return;
  }
}

/** Namespace nodes come before attributes in document order, so each kind has half of the room after its element. */
function owned(type: AttributeNode['type'], parent: Element, entries: [string, string][], visit: Visit): void {
  const start = type === 'namespace' ? 0 : 0.5;
  entries.some(([name, data], i) => visit({ type, parent, name, data, offset: start + 0.5 - 0.5 / (i + 2) }));
}

const table = {
  self: (node, visit) => void visit(node),
  child(node, visit) {
    if ('children' in node) for (const child of childrenOf(node)) if (visit(child)) return;
  },
  parent: (node, visit) => void (node.parent && visit(node.parent)),
  descendant,
  'descendant-or-self': (node, visit) => void (visit(node) || descendant(node, visit)),
  ancestor: (node, visit) => ancestorOrSelf(node.parent, visit),
  'ancestor-or-self': ancestorOrSelf,
  'following-sibling'(node, visit) {
    if (!isAttribute(node)) for (let at = node.next; at && !visit(at);) at = at.next;
  },
  'preceding-sibling'(node, visit) {
    if (!isAttribute(node)) for (let at = node.prev; at && !visit(at);) at = at.prev;
  },
  following(node, visit) {
    for (let at = isAttribute(node) ? nextInTree(node.parent) : nextAfter(node); at && !visit(at);) at = nextInTree(at);
  },
  preceding,
  attribute(node, visit, xml) {
    if (!isElement(node)) return;
    const entries = Object.entries(node.attribs);
    owned('attribute', node, xml ? entries.filter(([name]) => !declaresNamespace(name)) : entries, visit);
  },
  namespace(node, visit, xml) {
    if (!isElement(node)) return;
    const entries = [...namespacesAt(node)].filter(([prefix, uri]) => (xml ? uri !== '' : prefix === 'xml'));
    owned('namespace', node, entries, visit);
  },
} satisfies Record<string, Axis>;

export type AxisName = keyof typeof table;

export const axes: Readonly<Record<AxisName, Axis>> = table;

export const isAxisName = (name: string): name is AxisName => Object.hasOwn(axes, name);

/** These axes run against document order. */
export const isReverse = (axis: AxisName): boolean => axis.startsWith('ancestor') || axis.startsWith('preceding');
