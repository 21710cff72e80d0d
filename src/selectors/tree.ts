import { Document, Element, Text, type AnyNode, type ChildNode, type ParentNode } from 'domhandler';

import { TscrapyError } from '../core/errors.js';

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

/** What an element must have to be worth testing: one of these names, and this attribute. */
export interface Clue {
  readonly names?: readonly string[];
  readonly attribute?: 'id' | 'class';
}

/** One parsed document. Each node's `startIndex` holds its number in document order. */
export class Tree {
  /** Set once cheerio has the tree, since it may move nodes and so outdate their numbers. */
  editable = false;

  constructor(
    readonly document: Document,
    readonly xml: boolean,
    /** All elements in document order, for as long as nobody can have changed the tree. */
    private elements?: readonly Element[],
  ) {}

  get isIndexed(): boolean {
    return this.elements !== undefined;
  }

  /** Says that the nodes may change from here on, so that queries must walk them. */
  forgetIndex(): void {
    this.elements = undefined;
  }

  /** The elements under `top` that fit the clue, in document order. Nothing if the tree must be walked for them. */
  lookUp(top: AnyNode, { names, attribute }: Clue): Element[] | undefined {
    const { elements } = this;
    if (!elements) return undefined;
    const end = placeAfter(elements, (nextAfter(top)?.startIndex ?? Infinity) - 1);
    const found: Element[] = [];
    for (let at = placeAfter(elements, top.startIndex!); at < end; at++) {
      const element = elements[at]!;
      if (names !== undefined && !isAmong(element.name, names)) continue;
      // By name, since a computed key that is missing is slow to look up.
      const { attribs } = element;
      if (attribute === undefined || (attribute === 'id' ? attribs.id : attribs.class) !== undefined)
        found.push(element);
    }
    return found;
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

function isAmong(name: string, names: readonly string[]): boolean {
  for (let at = 0; at < names.length; at++) if (names[at] === name) return true;
  return false;
}

/** The place of the first element whose number is past `order`. */
function placeAfter(elements: readonly Element[], order: number): number {
  let [low, high] = [0, elements.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (elements[middle]!.startIndex! > order) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Adds nodes to a new document, numbering them as it goes. */
export class TreeWriter {
  readonly document = new Document([]);
  private readonly elements: Element[] = [];
  private order = 0;

  constructor(private readonly limits: TreeLimits) {
    this.document.startIndex = 0;
  }

  finish(xml: boolean): Tree {
    return new Tree(this.document, xml, this.elements);
  }

  append<T extends ChildNode>(parent: ParentNode, node: T): T {
    const siblings = parent.children;
    // Most elements have one child, and a push would reserve room for seventeen.
    if (siblings.length === 0) parent.children = [node];
    else {
      node.prev = siblings[siblings.length - 1]!;
      node.prev.next = node;
      siblings.push(node);
    }
    node.parent = parent;
    node.startIndex = ++this.order;
    if (this.order > this.limits.maxNodes) throw tooManyNodes(this.limits.maxNodes);
    return node;
  }

  appendElement(parent: ParentNode, name: string, attribs: Record<string, string> = {}): Element {
    const element = new Element(name, attribs);
    // V8 does not inline a push to a list that began empty.
    this.elements[this.elements.length] = element;
    return this.append(parent, element);
  }

  appendText(parent: ParentNode, data: string): void {
    const { children } = parent;
    const last = children.length > 0 ? children[children.length - 1] : undefined;
    if (last && isText(last)) last.data += data;
    else if (data) this.append(parent, new Text(data));
  }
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
  const children = (node as Partial<ParentNode>).children;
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
