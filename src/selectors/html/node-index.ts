import { Document, Element, Text, type AnyNode, type ChildNode, type ParentNode } from 'domhandler';
import type { Prefilter } from './prefilter.js';
import type { TagReader } from './tag-reader.js';
import { appendChild, isText, tooManyNodesError, type LazyNodeSource } from './tree.js';

// The fields of a node's record.
/**
 * For an element, the key of its name: a hash that is never negative, and that two names may share. For other nodes,
 * one of the keys below.
 */
const KEY = 0;
/** The byte offset in the page of an element's name, or of the start of a text. */
const START = 1;
/** For an element, the id of the first node after its descendants. For a text, the byte offset of its end. */
const END = 2;
/** The id of an element's parent. */
const PARENT = 3;
/** The Bloom filter of an element's id and class attributes (see prefilter.ts). */
const BLOOM_BITS = 4;
const RECORD_SIZE = 5;

// The keys of nodes that are not elements.
const TEXT = -1;
/** Text in which entities are not decoded, such as a script. */
const RAW_TEXT = -2;
/** The document or a comment. */
const OTHER = -3;

// The first capacity is an estimate from the size of the page. It doubles whenever it is used up.
const MIN_CAPACITY = 16;
const MAX_ESTIMATED_NODES = 4096;
const LOG2_BYTES_PER_NODE = 4;

/**
 * The structure of an HTML page in one integer array, from which DOM nodes are built on demand. Most queries touch few
 * of a page's nodes, so this is much cheaper than building the complete DOM.
 *
 * Each node has a record of `RECORD_SIZE` integers. A node's id is its position in document order, and the document has
 * id 0, so the descendants of an element are a contiguous range of ids. A DOM node keeps its id in `startIndex`.
 *
 * A node is built, along with its siblings, when a query first reaches it. Until then, the `children` field of the
 * node's parent refers to this index instead of an array. `childrenOf` in tree.ts hides that difference. A search by
 * name, id or class (`findCandidates`) instead builds single elements, which `attach` can link into the tree
 * afterwards.
 *
 * The parser fills the index through `openElement`, `closeElement`, `addText` and `addNode`, and then calls `finish`.
 */
export class NodeIndex implements LazyNodeSource {
  private records: Int32Array;
  private nodeCount = 0;
  /** The id of the innermost open element, which is the parent of the next node. */
  private openElementId = 0;
  /** The elements that have been built so far, and all comments, by id. */
  private readonly builtNodes: (ChildNode | undefined)[];
  private readonly document = new Document([]);

  constructor(
    private readonly reader: TagReader,
    private readonly maxNodes: number,
  ) {
    const estimatedNodes = Math.min(reader.page.bytes.length >> LOG2_BYTES_PER_NODE, MAX_ESTIMATED_NODES);
    this.builtNodes = new Array<ChildNode>(MIN_CAPACITY + estimatedNodes);
    this.records = new Int32Array(this.builtNodes.length * RECORD_SIZE);
    this.addRecord(OTHER, 0, 0);
  }

  /** Adds an element and returns its id. Nodes that are added before `closeElement` become its descendants. */
  openElement(key: number, start: number, bloomBits: number): number {
    const nodeId = this.addRecord(key, start, 0);
    this.records[nodeId * RECORD_SIZE + PARENT] = this.openElementId;
    this.records[nodeId * RECORD_SIZE + BLOOM_BITS] = bloomBits;
    this.openElementId = nodeId;
    return nodeId;
  }

  closeElement(): void {
    this.records[this.openElementId * RECORD_SIZE + END] = this.nodeCount;
    this.openElementId = this.records[this.openElementId * RECORD_SIZE + PARENT]!;
  }

  addText(start: number, end: number, isRaw: boolean): void {
    this.addRecord(isRaw ? RAW_TEXT : TEXT, start, end);
  }

  /** Adds a node that is already built and has no children, such as a comment. */
  addNode(node: ChildNode): void {
    this.builtNodes[this.addRecord(OTHER, 0, 0)] = node;
  }

  /** Ends the index, and returns the document with its direct children built. */
  finish(): Document {
    // This is the record of the document, whose id is 0.
    this.records[END] = this.nodeCount;
    this.document.startIndex = 0;
    this.buildChildren(this.document);
    return this.document;
  }

  /** Returns the element with this id, building it if necessary. It has no parent or siblings until `attach` runs. */
  getElement(nodeId: number): Element {
    const built = this.builtNodes[nodeId] as Element | undefined;
    if (built) return built;
    // Reading the tag's name moves the reader to its attributes.
    const { text } = this.reader.readName(this.records[nodeId * RECORD_SIZE + START]!);
    return this.registerElement(nodeId, new Element(text, this.reader.readAttributes()));
  }

  /**
   * Records `element` as the DOM node for `nodeId`, with children that are yet to be built. The parser calls this for
   * `html`, `head` and `body`, which may have no tag to read.
   */
  registerElement(nodeId: number, element: Element): Element {
    element.children = this as never;
    element.startIndex = nodeId;
    this.builtNodes[nodeId] = element;
    return element;
  }

  buildChildren(parent: ParentNode): ChildNode[] {
    const { records, reader } = this;
    const endId = records[parent.startIndex! * RECORD_SIZE + END]!;
    parent.children = [];
    let previous: ChildNode | undefined;
    let nodeId = parent.startIndex! + 1;
    while (nodeId < endId) {
      const key = records[nodeId * RECORD_SIZE + KEY]!;
      const start = records[nodeId * RECORD_SIZE + START]!;
      const end = records[nodeId * RECORD_SIZE + END]!;
      if (key === TEXT || key === RAW_TEXT) {
        const data = key === TEXT ? reader.decodeText(start, end) : reader.page.slice(start, end);
        // Two texts are adjacent where the parser ignored a tag between them. They form one node.
        if (previous && isText(previous)) previous.data += data;
        else previous = appendChild(parent, new Text(data), nodeId);
      } else {
        const child = key === OTHER ? this.builtNodes[nodeId]! : this.getElement(nodeId);
        previous = appendChild(parent, child, nodeId);
      }
      // An element's next sibling follows all of its descendants.
      nodeId = isElementKey(key) ? end : nodeId + 1;
    }
    return parent.children;
  }

  /**
   * Builds and returns the descendants of `root` whose name, id and class may match. They are not linked to their
   * parents until `attach` runs.
   */
  findCandidates(root: AnyNode, { nameKeys, bloomBits }: Prefilter): Element[] {
    const { records } = this;
    const candidates: Element[] = [];
    const endId = 'children' in root ? records[root.startIndex! * RECORD_SIZE + END]! : 0;
    for (let nodeId = root.startIndex! + 1; nodeId < endId; nodeId++) {
      const key = records[nodeId * RECORD_SIZE + KEY]!;
      if (!isElementKey(key)) continue;
      const hasAllBits = (records[nodeId * RECORD_SIZE + BLOOM_BITS]! & bloomBits) === bloomBits;
      if (hasAllBits && matchesAnyKey(key, nameKeys)) candidates.push(this.getElement(nodeId));
    }
    return candidates;
  }

  /** Links an element to its parent and siblings, building them and its ancestors if necessary. */
  attach(element: Element): void {
    // `finish` has linked the document's own children, which ends the recursion.
    if (element.parent) return;
    const parent = this.getElement(this.records[element.startIndex! * RECORD_SIZE + PARENT]!);
    this.attach(parent);
    this.buildChildren(parent);
  }

  /** Appends a record and returns the new node's id. */
  private addRecord(key: number, start: number, end: number): number {
    // The document has a record, but does not count towards the limit.
    if (this.nodeCount > this.maxNodes) throw tooManyNodesError(this.maxNodes);
    const recordStart = this.nodeCount * RECORD_SIZE;
    if (recordStart === this.records.length) this.grow();
    const { records } = this;
    records[recordStart + KEY] = key;
    records[recordStart + START] = start;
    records[recordStart + END] = end;
    this.nodeCount++;
    return this.nodeCount - 1;
  }

  private grow(): void {
    this.builtNodes.length *= 2;
    const records = new Int32Array(this.builtNodes.length * RECORD_SIZE);
    records.set(this.records);
    this.records = records;
  }
}

function isElementKey(key: number): boolean {
  return key >= 0;
}

/** Whether `key` is one of `keys`. An empty list matches every key. */
function matchesAnyKey(key: number, keys: readonly number[]): boolean {
  for (let index = 0; index < keys.length; index++) if (keys[index] === key) return true;
  return keys.length === 0;
}
