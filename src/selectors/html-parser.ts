import { Comment, type Element, type ParentNode } from 'domhandler';
import { HEAD_ELEMENTS, rulesOf, STAYS_IN_HEAD } from './html-rules.js';
import { Tokenizer, type Attributes, type TokenSink } from './html-tokenizer.js';
import { closest, formOwners, TreeWriter, type Tree, type TreeLimits } from './tree.js';

/** Parses HTML into the tree that Scrapy's selectors see. See sep/003-parser.md. */
export function parseHtml(text: string, limits: TreeLimits): Tree {
  const source = (text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text).trimEnd();
  const builder = new HtmlBuilder(limits);
  new Tokenizer(source.includes('\0') ? source.replaceAll('\0', '') : source, builder).run();
  return builder.writer.finish(false);
}

const NOT_SPACE = /[^ \t\n\f]/;

class HtmlBuilder implements TokenSink {
  readonly writer: TreeWriter;
  private readonly html: Element;
  private head: Element | undefined;
  private body: Element | undefined;
  /** It and its ancestors are the open elements. `html`, and `body` once it starts, are never closed. */
  private current: Element;
  private depth = 0;
  private started = false;
  /** To a browser a form lasts until its own end tag, whatever closes its element. */
  private form: Element | undefined;

  constructor(private readonly limits: TreeLimits) {
    this.writer = new TreeWriter(limits);
    this.html = this.current = this.enter(this.writer.appendElement(this.writer.document, 'html'));
  }

  get inForeignContent(): boolean {
    return closest(this.current, ({ name }) => name === 'svg' || name === 'math') !== undefined;
  }

  text(data: string): void {
    if (this.isAtTop) {
      if (NOT_SPACE.test(data)) this.startBody();
      else if (!this.started) return;
    }
    this.writer.appendText(this.current, data);
  }

  startTag(name: string, attribs: Attributes, selfClosing: boolean): void {
    const rules = rulesOf(name);
    this.started = true;
    if (rules.isImplied) return this.restart(name, attribs);
    if (this.isAtTop) this.placeTopLevel(name);

    while (rules.ends?.has(this.current.name)) this.closeTo(this.depth - 1);
    if (this.depth >= this.limits.maxDepth) this.closeTo(this.limits.maxDepth - 1);
    const element = this.writer.appendElement(this.current, name, attribs);
    if (this.form && (rules.isControl || name === 'form')) formOwners.set(element, this.form);
    else if (name === 'form') this.form = element;
    if (!selfClosing && !rules.isVoid) this.enter(element);
  }

  endTag(name: string): void {
    if (name === 'body' || name === 'html') return;
    if (name === 'form') this.form = undefined;
    if (this.current.name === name) return this.closeTo(this.depth - 1);
    const { rank } = rulesOf(name);
    for (let open = this.current, depth = this.depth - 1; depth > 0; open = open.parent as Element, depth--) {
      if (open.name === name) return this.closeTo(depth);
      if (rulesOf(open.name).rank > rank) return;
    }
  }

  comment(data: string): void {
    if (this.started) return void this.writer.append(this.current, new Comment(data));
    // Comments ahead of the first tag are siblings of `html`, which exists from the start.
    const document: ParentNode = this.writer.document;
    document.children.pop();
    this.html.prev = null;
    this.writer.append(document, new Comment(data));
    this.writer.append(document, this.html);
  }

  private get isAtTop(): boolean {
    return !this.body && (this.current === this.html || this.current === this.head);
  }

  /** `html`, `head` and `body` exist once, so their tags only add attributes. */
  private restart(name: string, attribs: Attributes): void {
    if (name === 'head' && this.body) return;
    const element = name === 'html' ? this.html : name === 'body' ? this.startBody() : this.startHead();
    for (const [key, value] of Object.entries(attribs))
      if (!Object.hasOwn(element.attribs, key)) element.attribs[key] = value;
  }

  private placeTopLevel(name: string): void {
    if (name === 'frameset' || name === 'noframes') this.closeTo(1);
    else if (HEAD_ELEMENTS.has(name)) this.startHead();
    else if (this.current !== this.head || !STAYS_IN_HEAD.has(name)) this.startBody();
  }

  /** A head that was closed stays closed: what follows it before the body sits directly in `html`. */
  private startHead(): Element {
    return (this.head ??= this.enter(this.writer.appendElement(this.current, 'head')));
  }

  private startBody(): Element {
    if (this.body) return this.body;
    this.started = true;
    this.closeTo(1);
    return (this.body = this.enter(this.writer.appendElement(this.html, 'body')));
  }

  private enter(element: Element): Element {
    this.depth++;
    return (this.current = element);
  }

  private closeTo(depth: number): void {
    for (; this.depth > depth; this.depth--) this.current = this.current.parent as Element;
  }
}
