import { Comment, type Element, type ParentNode } from 'domhandler';
import { HEAD_ELEMENTS, rulesOf, STAYS_IN_HEAD, type ElementRules } from './html-rules.js';
import { Tokenizer, type Attributes, type TokenSink } from './html-tokenizer.js';
import { formOwners, TreeWriter, type Tree, type TreeLimits } from './tree.js';

/** Parses HTML into the tree that Scrapy's selectors see. See sep/003-parser.md. */
export function parseHtml(text: string, limits: TreeLimits): Tree {
  const source = text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text;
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
  /** The open elements, innermost last, and their rules. `html`, and `body` once it starts, are never closed. */
  private readonly open: Element[] = [];
  private readonly openRules: ElementRules[] = [];
  private current: Element;
  private started = false;
  /** To a browser a form lasts until its own end tag, whatever closes its element. */
  private form: Element | undefined;

  constructor(private readonly limits: TreeLimits) {
    this.writer = new TreeWriter(limits);
    this.html = this.current = this.enter(this.writer.appendElement(this.writer.document, 'html'));
  }

  get inForeignContent(): boolean {
    return this.open.some(({ name }) => name === 'svg' || name === 'math');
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

    while (this.openRules[this.open.length - 1]!.endedBy?.has(name)) this.closeTo(this.open.length - 1);
    if (this.open.length >= this.limits.maxDepth) this.closeTo(this.limits.maxDepth - 1);
    const element = this.writer.appendElement(this.current, name, attribs);
    if (this.form && (rules.isControl || name === 'form')) formOwners.set(element, this.form);
    else if (name === 'form') this.form = element;
    if (!selfClosing && !rules.isVoid) this.enter(element, rules);
  }

  endTag(name: string): void {
    if (name === 'body' || name === 'html') return;
    if (name === 'form') this.form = undefined;
    if (this.current.name === name) return this.closeTo(this.open.length - 1);
    const { rank } = rulesOf(name);
    for (let depth = this.open.length - 1; depth > 0; depth--) {
      if (this.open[depth]!.name === name) return this.closeTo(depth);
      if (this.openRules[depth]!.rank > rank) return;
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

  private enter(element: Element, rules = rulesOf(element.name)): Element {
    this.open.push(element);
    this.openRules.push(rules);
    return (this.current = element);
  }

  private closeTo(depth: number): void {
    while (this.open.length > depth) {
      this.open.pop();
      this.openRules.pop();
    }
    this.current = this.open[depth - 1]!;
  }
}
