import { Comment, Element } from 'domhandler';
import { Utf8Text } from '../../base/text/utf8-text.js';
import { nameOf, type Name } from './html-names.js';
import { HEAD_ELEMENTS, STAYS_IN_HEAD } from './html-rules.js';
import { Tokenizer, type TokenSink } from './html-tokenizer.js';
import { Outline } from './node-index.js';
import { ALL_MARKS } from './prefilter.js';
import { TagReader } from './tag-reader.js';
import { formOwners, Tree, type TreeLimits } from './tree.js';

/** Parses HTML into the tree that Scrapy's selectors see. See sep/003-parser.md. */
export function parseHtml(text: Utf8Text, limits: TreeLimits): Tree {
  const page = tidied(text);
  const builder = new HtmlBuilder(new TagReader(page), limits);
  new Tokenizer(page, builder).run();
  return builder.finish();
}

/** With one kind of line end, no NUL, and no white space at its end. */
function tidied(page: Utf8Text): Utf8Text {
  const { bytes, view } = page;
  if (view.includes('\r')) return tidied(new Utf8Text(Buffer.from(view.replace(/\r\n?/g, '\n'), 'latin1')));
  let end = bytes.length;
  while (end > 0 && /[ \t-\r]/.test(view[end - 1]!)) end--;
  if (view.charCodeAt(end - 1) >= 0x80 || view.includes('\0')) {
    return Utf8Text.from(page.toString().trimEnd().replaceAll('\0', ''));
  }
  return new Utf8Text(bytes.subarray(0, end), view.slice(0, end));
}

const NOT_SPACE = /[^ \t\n\f]/;
const DOCUMENT = nameOf('');
const HTML = nameOf('html');
const HEAD = nameOf('head');
const BODY = nameOf('body');

class HtmlBuilder implements TokenSink {
  private readonly outline: Outline;
  /** The names of the open elements, by depth. `html`, and `body` once it starts, are never closed. */
  private readonly open: Name[] = [DOCUMENT];
  private depth = 0;
  private html: Element | undefined;
  private head: Element | undefined;
  private body: Element | undefined;
  /** To a browser a form lasts until its own end tag, whatever closes its element. */
  private form: Element | undefined;

  constructor(
    private readonly reader: TagReader,
    private readonly limits: TreeLimits,
  ) {
    this.outline = new Outline(reader, limits.maxNodes);
  }

  get inForeignContent(): boolean {
    return this.open.some(({ text }, depth) => depth <= this.depth && (text === 'svg' || text === 'math'));
  }

  finish(): Tree {
    this.startHtml();
    this.closeTo(0);
    return new Tree(this.outline.finish(), false, this.outline);
  }

  text(start: number, end: number, isRaw: boolean): void {
    if (this.isAtTop) {
      if (NOT_SPACE.test(this.reader.decoded(start, end))) this.startBody();
      else if (!this.html) return;
    }
    if (end > start) this.outline.addText(start, end, isRaw);
  }

  startTag(name: Name, start: number, marks: number, selfClosing: boolean): void {
    if (name.isImplied) return this.restart(name.text, start);
    if (this.isAtTop) this.placeTopLevel(name.text);

    while (name.ends?.has(this.open[this.depth]!.text)) this.closeTo(this.depth - 1);
    if (this.depth >= this.limits.maxDepth) this.closeTo(this.limits.maxDepth - 1);
    const number = this.outline.openElement(name.key, start, marks);
    this.open[++this.depth] = name;
    if (this.form && (name.isControl || name.text === 'form')) formOwners.set(this.outline.element(number), this.form);
    else if (name.text === 'form') this.form = this.outline.element(number);
    if (selfClosing || name.isVoid) this.closeTo(this.depth - 1);
  }

  endTag({ text, rank }: Name): void {
    if (text === 'body' || text === 'html') return;
    if (text === 'form') this.form = undefined;
    for (let { depth } = this; depth > 1; depth--) {
      const open = this.open[depth]!;
      if (open.text === text) return this.closeTo(depth - 1);
      if (open.rank > rank) return;
    }
  }

  /** Those ahead of the first tag are siblings of `html`. */
  comment(data: string): void {
    this.outline.addNode(new Comment(data));
  }

  private get isAtTop(): boolean {
    return !this.body && (this.depth <= 1 || this.open[this.depth] === HEAD);
  }

  /** `html`, `head` and `body` exist once, so their tags only add attributes. */
  private restart(name: string, start: number): void {
    if (name === 'head' && this.body) return;
    const element = name === 'html' ? this.startHtml() : name === 'body' ? this.startBody() : this.startHead();
    this.reader.name(start);
    for (const [key, value] of Object.entries(this.reader.attributes())) {
      if (!Object.hasOwn(element.attribs, key)) element.attribs[key] = value;
    }
  }

  private placeTopLevel(name: string): void {
    this.startHtml();
    if (name === 'frameset' || name === 'noframes') this.closeTo(1);
    else if (HEAD_ELEMENTS.has(name)) this.startHead();
    else if (this.open[this.depth] !== HEAD || !STAYS_IN_HEAD.has(name)) this.startBody();
  }

  private startHtml(): Element {
    return (this.html ??= this.imply(HTML));
  }

  /** A head that was closed stays closed: what follows it before the body sits directly in `html`. */
  private startHead(): Element {
    this.startHtml();
    return (this.head ??= this.imply(HEAD));
  }

  private startBody(): Element {
    if (this.body) return this.body;
    this.startHtml();
    this.closeTo(1);
    return (this.body = this.imply(BODY));
  }

  /** A later tag may give it any id or class. */
  private imply(name: Name): Element {
    const number = this.outline.openElement(name.key, 0, ALL_MARKS);
    this.open[++this.depth] = name;
    return this.outline.keep(number, new Element(name.text, {}));
  }

  private closeTo(depth: number): void {
    for (; this.depth > depth; this.depth--) this.outline.closeElement();
  }
}
