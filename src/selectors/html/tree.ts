import type { AnyNode, ChildNode, Document, Element, ParentNode, Text } from 'domhandler';
import { TscrapyError } from '../../base/errors/errors.js';
import { createPrefilter, type Prefilter } from './prefilter.js';

/** An attribute as a node. domhandler keeps attributes as plain strings, so these nodes are created on demand. */
export interface AttributeNode {
  readonly type: 'attribute' | 'namespace';
  readonly parent: Element;
  readonly name: string;
  readonly data: string;
  /** A number between 0 and 1. Added to the element's position, it puts the attribute in document order. */
  readonly offset: number;
}

/** Any node that a query can select. */
export type TreeNode = AnyNode | AttributeNode;

/** Describes a document as it was parsed, and builds its DOM nodes when they are first needed. See `NodeIndex`. */
export interface LazyNodeSource {
  /** Builds and returns the children of a node whose children do not exist yet. */
  buildChildren(parent: ParentNode): ChildNode[];
  /**
   * Returns the descendants of `root` that pass the prefilter (a cheap test of name, id and class), in document order.
   * They may lack their parents and siblings until `attach` is called.
   */
  findCandidates(root: AnyNode, prefilter: Prefilter): Element[];
  /** Links a candidate to its parent and siblings, building them and its ancestors if necessary. */
  attach(element: Element): void;
}

/**
 * One parsed document, made of domhandler nodes. Each node's `startIndex` is its position in document order.
 *
 * The default HTML parser builds almost no nodes. It gives the tree a `source`, also called its index: a compact
 * description of the page, from which a node is built when a query first reaches it. So read a node's children with
 * `childrenOf`, and never directly. The other parsers build every node, and their trees have no index.
 */
export class Tree {
  /** True once cheerio has the tree. cheerio may move nodes, which makes their `startIndex` stale. */
  isEditable = false;
  private isComplete: boolean;

  constructor(
    readonly document: Document,
    readonly xml: boolean,
    /** Kept only until the nodes are handed to code that may change them. */
    private source?: LazyNodeSource,
  ) {
    this.isComplete = source === undefined;
  }

  /** Whether the tree is still as it was parsed, so that queries can use its index. */
  get isIndexed(): boolean {
    return this.source !== undefined;
  }

  /** Builds every node, for code that reads `children` directly. */
  buildAllNodes(): void {
    if (this.isComplete) return;
    // Visiting a node builds its children.
    let node = nextInTree(this.document);
    while (node) node = nextInTree(node);
    this.isComplete = true;
  }

  /** Call this before the nodes may be changed. From then on, queries walk the tree instead of using the index. */
  discardIndex(): void {
    this.buildAllNodes();
    this.source = undefined;
  }

  /**
   * Returns the descendants of `root` that pass the prefilter, in document order. Returns `undefined` if there is no
   * index, in which case the caller must walk the tree.
   */
  findCandidates(root: AnyNode, prefilter: Prefilter): Element[] | undefined {
    const found = this.source?.findCandidates(root, prefilter);
    for (const element of found ?? []) this.source!.attach(element);
    return found;
  }

  /**
   * Returns the elements with one of `names` in and under `root`. They may lack their parents and siblings, so the
   * caller may read only the elements themselves and their content.
   */
  findByName(root: AnyNode, names: readonly string[]): Element[] {
    const isNamed = ({ name }: Element): boolean => names.includes(name);
    const descendants = this.source?.findCandidates(root, createPrefilter(names)).filter(isNamed);
    if (!descendants) return findElements(root, isNamed);
    return isElement(root) && isNamed(root) ? [root, ...descendants] : descendants;
  }

  /** The root element, where queries on the complete document start. */
  get root(): Element | Document {
    return this.document.children.find(isElement) ?? this.document;
  }

  /** Sets each node's `startIndex` to its current position in document order. */
  renumber(): void {
    let order = 0;
    this.document.startIndex = order;
    for (let node = nextInTree(this.document); node; node = nextInTree(node)) {
      order++;
      node.startIndex = order;
    }
  }

  /** Returns the nodes in document order, without duplicates. The given array is reordered. */
  sort(nodes: TreeNode[]): TreeNode[] {
    if (nodes.length < 2) return nodes;
    if (this.isEditable) this.renumber();
    nodes.sort((a, b) => orderOf(a) - orderOf(b));
    return nodes.filter((node, i) => i === 0 || orderOf(node) !== orderOf(nodes[i - 1]!));
  }
}

/** Returns a node's children, building them if its `children` field still refers to the `LazyNodeSource`. */
export function childrenOf(node: ParentNode): ChildNode[] {
  const children = node.children as ChildNode[] | LazyNodeSource;
  return Array.isArray(children) ? children : children.buildChildren(node);
}

/** Appends `node` to the children of `parent`. `nodeId` is the node's position in document order. */
export function appendChild<T extends ChildNode>(parent: ParentNode, node: T, nodeId: number): T {
  const siblings = parent.children;
  if (siblings.length === 0) {
    // Most elements have one child, and V8 would reserve space for 17 at the first push onto an empty array.
    parent.children = [node];
  } else {
    node.prev = siblings[siblings.length - 1]!;
    node.prev.next = node;
    siblings.push(node);
  }
  node.parent = parent;
  node.startIndex = nodeId;
  return node;
}

/** Limits that keep a page from overflowing the stack of a recursive walk, or from filling the heap. */
export interface TreeLimits {
  /** Deeper HTML elements become siblings, as in Chromium. Deeper XML is an error. */
  readonly maxDepth: number;
  /** A document with more nodes is an error. */
  readonly maxNodes: number;
}

/** The limits that apply where no settings are given, as for a `Selector` outside a crawl. */
export const DEFAULT_TREE_LIMITS: TreeLimits = { maxDepth: 512, maxNodes: 2_000_000 };

/** The error for a document that exceeds `TreeLimits.maxNodes`. */
export const tooManyNodesError = (limit: number): TscrapyError =>
  new TscrapyError(`The document has more than MAX_TREE_NODES (${limit}) nodes.`);

/**
 * The error for XML that exceeds `TreeLimits.maxDepth` at the element `name`. Its message is a clause about the
 * document, which the scraper logs after the name of the callback and its request.
 */
export const tooDeepError = (name: string, limit: number): TscrapyError =>
  new TscrapyError(
    `its elements nest deeper than MAX_NESTING_DEPTH (${limit}). Is <${name.slice(0, 80)}> never closed?`,
  );

/**
 * Maps a form control, or a nested form, to the form that a browser would associate it with. Broken markup can put a
 * control outside the element of its form, so the ancestors of the control are not enough.
 */
export const formOwners = new WeakMap<Element, Element>();

/** Widens domhandler's enum of node types to a string, so that the enum need not be imported. */
const kindOf = (node: TreeNode): string => node.type;

/** Whether the node is an element. domhandler has separate node types for `script` and `style`. */
export function isElement(node: TreeNode): node is Element {
  const kind = kindOf(node);
  return kind === 'tag' || kind === 'script' || kind === 'style';
}

export const isText = (node: TreeNode): node is Text => kindOf(node) === 'text';
export const isComment = (node: TreeNode): boolean => kindOf(node) === 'comment';
/** Whether the node is a processing instruction or a doctype. */
export const isInstruction = (node: TreeNode): boolean => kindOf(node) === 'directive';
/** Whether the node is an attribute or a namespace node. */
export const isAttribute = (node: TreeNode): node is AttributeNode => 'offset' in node;

function orderOf(node: TreeNode): number {
  return isAttribute(node) ? (node.parent.startIndex ?? 0) + node.offset : (node.startIndex ?? 0);
}

/** Returns the next node in document order, or `null` if that node is outside `within`. */
export function nextInTree(node: AnyNode, within?: AnyNode): ChildNode | null {
  const children = 'children' in node ? childrenOf(node) : undefined;
  return children !== undefined && children.length > 0 ? children[0]! : nextAfter(node, within);
}

/** Like `nextInTree`, but skips the descendants of `node`. */
export function nextAfter(node: AnyNode, within?: AnyNode): ChildNode | null {
  for (let current: AnyNode | null = node; current !== null && current !== within; current = current.parent) {
    if (current.next) return current.next;
  }
  return null;
}

/** Returns the elements in and under `root` that pass `test`, in document order. */
export function findElements(root: AnyNode, test: (element: Element) => boolean): Element[] {
  const found: Element[] = [];
  for (let node: AnyNode | null = root; node; node = nextInTree(node, root)) {
    if (isElement(node) && test(node)) found.push(node);
  }
  return found;
}

/** Returns the nearest of `node` and its ancestors that is an element and passes `test`. */
export function closest(node: TreeNode | null, test: (element: Element) => boolean): Element | undefined {
  for (let current = node; current; current = current.parent) if (isElement(current) && test(current)) return current;
  return undefined;
}

/** Returns what XPath calls the string value of a node: all the text in it. */
export function textOf(node: TreeNode): string {
  // The value of the instruction `<?target value?>` excludes its target and the closing question mark.
  if (isInstruction(node) && 'data' in node) return node.data.replace(/^\S*\s*/, '').replace(/\?$/, '');
  if ('data' in node) return node.data;
  let text = '';
  for (let current = nextInTree(node, node); current; current = nextInTree(current, node)) {
    if (isText(current)) text += current.data;
  }
  return text;
}

/** Returns the value of an attribute. Names such as `constructor` do not find members of `Object.prototype`. */
export function attributeOf(element: Element, name: string): string | undefined {
  return Object.hasOwn(element.attribs, name) ? element.attribs[name] : undefined;
}
