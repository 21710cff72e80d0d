import type { AnyNode, ChildNode, Document, Element, ParentNode, Text } from 'domhandler';
import { TscrapyError } from '../../base/errors/errors.js';
import { clueTo, type Clue } from './prefilter.js';

/** An attribute as a node. domhandler keeps attributes as plain strings, so these are made on demand. */
export interface AttributeNode {
  readonly type: 'attribute' | 'namespace';
  readonly parent: Element;
  readonly name: string;
  readonly data: string;
  /** Its place in document order after its element, between 0 and 1. */
  readonly offset: number;
}

export type TreeNode = AnyNode | AttributeNode;

/** Knows a document as it was parsed, and makes its nodes when they are first needed. */
export interface TreeSource {
  /** Makes the children of a node that has none yet. */
  read(parent: ParentNode): ChildNode[];
  /** The elements under `top` that fit the clue, in document order. Each may still lack its parent and siblings. */
  lookUp(top: AnyNode, clue: Clue): Element[];
  /** Gives such an element its parent and siblings. */
  place(element: Element): void;
}

/** One parsed document. Each node's `startIndex` holds its number in document order. */
export class Tree {
  /** Set once cheerio has the tree, since it may move nodes and so outdate their numbers. */
  editable = false;
  private isWhole: boolean;

  constructor(
    readonly document: Document,
    readonly xml: boolean,
    /** Kept for as long as nobody can have changed the tree. */
    private source?: TreeSource,
  ) {
    this.isWhole = source === undefined;
  }

  get isIndexed(): boolean {
    return this.source !== undefined;
  }

  /** Makes every node, for code that reads `children` itself. */
  complete(): void {
    if (this.isWhole) return;
    for (let node = nextInTree(this.document); node;) node = nextInTree(node);
    this.isWhole = true;
  }

  /** Says that the nodes may change from here on, so that queries must walk them. */
  forgetIndex(): void {
    this.complete();
    this.source = undefined;
  }

  /** The elements under `top` that fit the clue, in document order. Nothing if the tree must be walked for them. */
  lookUp(top: AnyNode, clue: Clue): Element[] | undefined {
    const found = this.source?.lookUp(top, clue);
    for (const element of found ?? []) this.source!.place(element);
    return found;
  }

  /** The elements of these names in and under `top`, for code that reads only them and what they hold. */
  named(top: AnyNode, names: readonly string[]): Element[] {
    const isNamed = ({ name }: Element): boolean => names.includes(name);
    const under = this.source?.lookUp(top, clueTo(names)).filter(isNamed);
    if (!under) return findElements(top, isNamed);
    return isElement(top) && isNamed(top) ? [top, ...under] : under;
  }

  /** Where queries on the whole document start. */
  get root(): Element | Document {
    return this.document.children.find(isElement) ?? this.document;
  }

  renumber(): void {
    let order = 0;
    this.document.startIndex = order;
    for (let node = nextInTree(this.document); node; node = nextInTree(node)) node.startIndex = ++order;
  }

  /** Puts nodes in document order and removes repeats. */
  sort(nodes: TreeNode[]): TreeNode[] {
    if (nodes.length < 2) return nodes;
    if (this.editable) this.renumber();
    nodes.sort((a, b) => orderOf(a) - orderOf(b));
    return nodes.filter((node, i) => i === 0 || orderOf(node) !== orderOf(nodes[i - 1]!));
  }
}

/** A node's children. Its own field may hold the `TreeSource` that has yet to make them. */
export function childrenOf(node: ParentNode): ChildNode[] {
  const children = node.children as ChildNode[] | TreeSource;
  return Array.isArray(children) ? children : children.read(node);
}

export function appendChild<T extends ChildNode>(parent: ParentNode, node: T, number: number): T {
  const siblings = parent.children;
  // Most elements have one child, and a push would reserve room for seventeen.
  if (siblings.length === 0) parent.children = [node];
  else {
    node.prev = siblings[siblings.length - 1]!;
    node.prev.next = node;
    siblings.push(node);
  }
  node.parent = parent;
  node.startIndex = number;
  return node;
}

/** So that no page can overflow the stack of a recursive walk, or fill the heap. */
export interface TreeLimits {
  /** Deeper elements of HTML become siblings, as in Chromium. Deeper XML is refused. */
  readonly maxDepth: number;
  readonly maxNodes: number;
}

export const TREE_LIMITS: TreeLimits = { maxDepth: 512, maxNodes: 2_000_000 };

export const tooManyNodes = (most: number): TscrapyError =>
  new TscrapyError(`The document has more than MAX_TREE_NODES (${most}) nodes.`);

export const tooDeep = (name: string, most: number): TscrapyError =>
  new TscrapyError(
    `its elements nest deeper than MAX_NESTING_DEPTH (${most}). Is <${name.slice(0, 80)}> never closed?`,
  );

/** The form that a browser gives a control, or a nested form, where broken markup has put it outside that form. */
export const formOwners = new WeakMap<Element, Element>();

const kindOf = (node: TreeNode): string => node.type;

export function isElement(node: TreeNode): node is Element {
  const kind = kindOf(node);
  return kind === 'tag' || kind === 'script' || kind === 'style';
}

export const isText = (node: TreeNode): node is Text => kindOf(node) === 'text';
export const isComment = (node: TreeNode): boolean => kindOf(node) === 'comment';
export const isInstruction = (node: TreeNode): boolean => kindOf(node) === 'directive';
export const isAttribute = (node: TreeNode): node is AttributeNode => 'offset' in node;

function orderOf(node: TreeNode): number {
  return isAttribute(node) ? (node.parent.startIndex ?? 0) + node.offset : (node.startIndex ?? 0);
}

/** The next node in document order, or `null` on leaving `within`. */
export function nextInTree(node: AnyNode, within?: AnyNode): ChildNode | null {
  const children = 'children' in node ? childrenOf(node) : undefined;
  return children !== undefined && children.length > 0 ? children[0]! : nextAfter(node, within);
}

/** The next node in document order that is not inside `node`. */
export function nextAfter(node: AnyNode, within?: AnyNode): ChildNode | null {
  for (let at: AnyNode | null = node; at !== null && at !== within; at = at.parent) if (at.next) return at.next;
  return null;
}

/** The elements in and under `root` that pass `test`, in document order. */
export function findElements(root: AnyNode, test: (element: Element) => boolean): Element[] {
  const found: Element[] = [];
  for (let node: AnyNode | null = root; node; node = nextInTree(node, root)) {
    if (isElement(node) && test(node)) found.push(node);
  }
  return found;
}

/** The nearest element, starting from `node` itself, that passes `test`. */
export function closest(node: TreeNode | null, test: (element: Element) => boolean): Element | undefined {
  for (let at = node; at; at = at.parent) if (isElement(at) && test(at)) return at;
  return undefined;
}

/** XPath's string value: all the text in a node. */
export function textOf(node: TreeNode): string {
  if (isInstruction(node) && 'data' in node) return node.data.replace(/^\S*\s*/, '').replace(/\?$/, '');
  if ('data' in node) return node.data;
  let text = '';
  for (let at = nextInTree(node, node); at; at = nextInTree(at, node)) if (isText(at)) text += at.data;
  return text;
}

export function attributeOf(element: Element, name: string): string | undefined {
  return Object.hasOwn(element.attribs, name) ? element.attribs[name] : undefined;
}
