import { Document, Element, Text, type AnyNode, type ChildNode, type ParentNode } from 'domhandler';
import type { Clue } from './prefilter.js';
import type { TagReader } from './tag-reader.js';
import { appendChild, isText, tooManyNodes, type TreeSource } from './tree.js';

/** The fields of a node's record. An element ends at the number of the next node outside it, and a text in the page. */
const KEY = 0;
const START = 1;
const END = 2;
const PARENT = 3;
const MARKS = 4;
const WIDTH = 5;
/** The keys of what is no element. Those of names are not negative. */
const TEXT = -1;
const RAW_TEXT = -2;
const OTHER = -3;

/**
 * The shape of an HTML page as numbers: a record for each node, in document order. A node is made, with its siblings,
 * only when a query reaches it. Until then its parent has the outline in the place of its `children`.
 */
export class Outline implements TreeSource {
  private records: Int32Array;
  private count = 0;
  private current = 0;
  /** The elements that have been made, and the comments. */
  private readonly made: (ChildNode | undefined)[];
  private readonly document = new Document([]);

  constructor(
    private readonly reader: TagReader,
    private readonly maxNodes: number,
  ) {
    this.made = new Array<ChildNode>(16 + Math.min(reader.page.bytes.length >> 4, 4096));
    this.records = new Int32Array(this.made.length * WIDTH);
    this.add(OTHER, 0, 0);
  }

  /** Gives its number. What is added until it closes is inside it. */
  openElement(key: number, start: number, marks: number): number {
    const number = this.add(key, start, 0);
    this.records[number * WIDTH + PARENT] = this.current;
    this.records[number * WIDTH + MARKS] = marks;
    return (this.current = number);
  }

  closeElement(): void {
    this.records[this.current * WIDTH + END] = this.count;
    this.current = this.records[this.current * WIDTH + PARENT]!;
  }

  addText(start: number, end: number, isRaw: boolean): void {
    this.add(isRaw ? RAW_TEXT : TEXT, start, end);
  }

  addNode(node: ChildNode): void {
    this.made[this.add(OTHER, 0, 0)] = node;
  }

  finish(): Document {
    this.records[END] = this.count;
    this.document.startIndex = 0;
    this.read(this.document);
    return this.document;
  }

  /** The element of this number, which has its place in the tree once its parent's children have been read. */
  element(number: number): Element {
    const known = this.made[number] as Element | undefined;
    if (known) return known;
    const { text } = this.reader.name(this.records[number * WIDTH + START]!);
    return this.keep(number, new Element(text, this.reader.attributes()));
  }

  /** Says which element has this number. */
  keep(number: number, element: Element): Element {
    element.children = this as never;
    element.startIndex = number;
    return (this.made[number] = element);
  }

  read(parent: ParentNode): ChildNode[] {
    const { records, reader } = this;
    const last = records[parent.startIndex! * WIDTH + END]!;
    parent.children = [];
    for (let number = parent.startIndex! + 1, before: ChildNode | undefined; number < last;) {
      const key = records[number * WIDTH + KEY]!;
      const start = records[number * WIDTH + START]!;
      const end = records[number * WIDTH + END]!;
      if (key === TEXT || key === RAW_TEXT) {
        const data = key === TEXT ? reader.decoded(start, end) : reader.page.slice(start, end);
        if (before && isText(before)) before.data += data;
        else before = appendChild(parent, new Text(data), number);
      } else before = appendChild(parent, key === OTHER ? this.made[number]! : this.element(number), number);
      number = key > TEXT ? end : number + 1;
    }
    return parent.children;
  }

  lookUp(top: AnyNode, { keys, marks }: Clue): Element[] {
    const { records } = this;
    const found: Element[] = [];
    const last = 'children' in top ? records[top.startIndex! * WIDTH + END]! : 0;
    for (let number = top.startIndex! + 1; number < last; number++) {
      const key = records[number * WIDTH + KEY]!;
      if (key > TEXT && (records[number * WIDTH + MARKS]! & marks) === marks && isAmong(key, keys)) {
        found.push(this.element(number));
      }
    }
    return found;
  }

  place(element: Element): void {
    if (element.parent) return;
    const parent = this.element(this.records[element.startIndex! * WIDTH + PARENT]!);
    this.place(parent);
    this.read(parent);
  }

  private add(key: number, start: number, end: number): number {
    if (this.count > this.maxNodes) throw tooManyNodes(this.maxNodes);
    const at = this.count * WIDTH;
    if (at === this.records.length) this.grow();
    const { records } = this;
    records[at + KEY] = key;
    records[at + START] = start;
    records[at + END] = end;
    return this.count++;
  }

  private grow(): void {
    this.made.length *= 2;
    const records = new Int32Array(this.made.length * WIDTH);
    records.set(this.records);
    this.records = records;
  }
}

function isAmong(key: number, keys: readonly number[]): boolean {
  for (let at = 0; at < keys.length; at++) if (keys[at] === key) return true;
  return keys.length === 0;
}
