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

// The axes of XPath 1.0. An axis is the direction in which a step of a path looks from its start node, such as `child`
// or `ancestor`. The nodes of an HTML page are built on demand, so children are read through `childrenOf`.
// `nextInTree(node, within)` returns the next node in document order, and `nextAfter` the next that is not a
// descendant.

/** Called for each node of an axis, nearest first. Returning `true` ends the walk. */
export type Visitor = (node: TreeNode) => boolean | void;
/** Calls `visit` for the nodes of one XPath axis, starting from `node`. */
export type AxisWalker = (node: TreeNode, visit: Visitor, xml: boolean) => void;

function descendant(node: TreeNode, visit: Visitor): void {
  if (isAttribute(node)) return;
  for (let current = nextInTree(node, node); current; current = nextInTree(current, node)) {
    if (visit(current)) return;
  }
}

function ancestorOrSelf(node: TreeNode | null, visit: Visitor): void {
  for (let current = node; current; current = current.parent) {
    if (visit(current)) return;
  }
}

/** Walks backwards through the document. The `preceding` axis excludes the ancestors of `node`. */
function preceding(node: TreeNode, visit: Visitor): void {
  let current: AnyNode = isAttribute(node) ? node.parent : node;
  let nextAncestor = current.parent;
  for (;;) {
    if (current.prev) {
      current = current.prev;
      while ('children' in current && childrenOf(current).length > 0) current = childrenOf(current).at(-1)!;
    } else if (current.parent) {
      current = current.parent;
    } else {
      return;
    }
    if (current === nextAncestor) nextAncestor = current.parent;
    else if (visit(current)) return;
  }
}

/**
 * Creates and visits the attribute or namespace nodes of an element. In document order, they lie between the element
 * and the next node: namespace nodes at fractions below 0.5, and attributes at fractions from 0.5 to 1.
 */
function visitAttributeNodes(
  type: AttributeNode['type'],
  parent: Element,
  entries: [string, string][],
  visit: Visitor,
): void {
  const rangeStart = type === 'namespace' ? 0 : 0.5;
  for (let index = 0; index < entries.length; index++) {
    const [name, data] = entries[index]!;
    // The fraction grows with the index, but stays in its half however many entries there are.
    const offset = rangeStart + 0.5 - 0.5 / (index + 2);
    if (visit({ type, parent, name, data, offset })) return;
  }
}

const walkers = {
  self(node, visit) {
    visit(node);
  },
  child(node, visit) {
    if (!('children' in node)) return;
    for (const child of childrenOf(node)) {
      if (visit(child)) return;
    }
  },
  parent(node, visit) {
    if (node.parent) visit(node.parent);
  },
  descendant,
  'descendant-or-self'(node, visit) {
    const isDone = visit(node);
    if (!isDone) descendant(node, visit);
  },
  ancestor: (node, visit) => ancestorOrSelf(node.parent, visit),
  'ancestor-or-self': ancestorOrSelf,
  'following-sibling'(node, visit) {
    if (isAttribute(node)) return;
    for (let sibling = node.next; sibling; sibling = sibling.next) {
      if (visit(sibling)) return;
    }
  },
  'preceding-sibling'(node, visit) {
    if (isAttribute(node)) return;
    for (let sibling = node.prev; sibling; sibling = sibling.prev) {
      if (visit(sibling)) return;
    }
  },
  following(node, visit) {
    // The axis excludes a node's descendants, but the children of an attribute's element do follow the attribute.
    const first = isAttribute(node) ? nextInTree(node.parent) : nextAfter(node);
    for (let current = first; current; current = nextInTree(current)) {
      if (visit(current)) return;
    }
  },
  preceding,
  attribute(node, visit, xml) {
    if (!isElement(node)) return;
    const entries = Object.entries(node.attribs);
    visitAttributeNodes('attribute', node, xml ? entries.filter(([name]) => !declaresNamespace(name)) : entries, visit);
  },
  namespace(node, visit, xml) {
    if (!isElement(node)) return;
    const entries = [...namespacesAt(node)].filter(([prefix, uri]) => (xml ? uri !== '' : prefix === 'xml'));
    visitAttributeNodes('namespace', node, entries, visit);
  },
} satisfies Record<string, AxisWalker>;

/** The name of one of XPath's 13 axes. */
export type AxisName = keyof typeof walkers;

/** The function that walks each axis. */
export const axes: Readonly<Record<AxisName, AxisWalker>> = walkers;

/** Whether a name in a query is that of an axis. */
export const isAxisName = (name: string): name is AxisName => Object.hasOwn(axes, name);

/** Whether the axis runs against document order. */
export const isReverseAxis = (axis: AxisName): boolean => axis.startsWith('ancestor') || axis.startsWith('preceding');
