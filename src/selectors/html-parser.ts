import { Comment, type Element, type ParentNode } from 'domhandler';
import { decodeHTML, decodeHTMLAttribute } from 'entities/decode';
import { Tokenizer, type TokenizerCallbacks } from 'htmlparser2';
import {
  ENDED_BY,
  FORM_CONTROLS,
  HEAD_ELEMENTS,
  rankOf,
  RAW_TEXT_ELEMENTS,
  STAYS_IN_HEAD,
  VOID_ELEMENTS,
} from './html-rules.js';
import { formOwners, MAX_DEPTH, Tree, TreeWriter } from './tree.js';

/** Parses HTML into the tree that Scrapy's selectors see. See sep/003-parser.md. */
export function parseHtml(text: string): Tree {
  const source = text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text;
  const builder = new HtmlBuilder(source.includes('\0') ? source.replaceAll('\0', '') : source);
  // The tokenizer skips through text much faster when it need not watch for entities.
  const tokenizer = new Tokenizer({ decodeEntities: false }, builder);
  tokenizer.write(builder.source);
  tokenizer.end();
  return new Tree(builder.writer.document, false);
}

const NOT_SPACE = /[^ \t\n\f]/;

class HtmlBuilder implements TokenizerCallbacks {
  readonly writer = new TreeWriter();
  private readonly html = this.writer.appendElement(this.writer.document, 'html');
  private head: Element | undefined;
  private body: Element | undefined;
  /** The open elements, innermost last. `html`, and `body` once it starts, are never closed. */
  private readonly open: Element[] = [this.html];
  private current = this.html;
  private started = false;
  /** To a browser a form lasts until its own end tag, whatever closes its element. */
  private form: Element | undefined;

  private tagName = '';
  private attribs: Record<string, string> = {};
  private attribName = '';
  private attribValue = '';

  constructor(readonly source: string) {}

  ontext(start: number, end: number): void {
    // A page cut off inside a tag makes the tokenizer report text that starts at -1.
    if (start < 0) return;
    const text = this.source.slice(start, end);
    if (!this.body && (this.current === this.html || this.current === this.head)) {
      if (NOT_SPACE.test(text)) this.startBody();
      else if (!this.started) return;
    }
    const encoded = text.includes('&') && !RAW_TEXT_ELEMENTS.has(this.current.name);
    this.writer.appendText(this.current, encoded ? decodeHTML(text) : text);
  }

  onopentagname(start: number, end: number): void {
    this.tagName = this.source.slice(start, end).toLowerCase();
    this.attribs = {};
  }

  onattribname(start: number, end: number): void {
    this.attribName = this.source.slice(start, end).toLowerCase();
    this.attribValue = '';
  }

  onattribdata(start: number, end: number): void {
    this.attribValue += this.source.slice(start, end);
  }

  onattribend(): void {
    if (Object.hasOwn(this.attribs, this.attribName)) return;
    const value = this.attribValue;
    this.attribs[this.attribName] = value.includes('&') ? decodeHTMLAttribute(value) : value;
  }

  onopentagend(): void {
    this.startElement(VOID_ELEMENTS.has(this.tagName));
  }

  onselfclosingtag(): void {
    this.startElement(true);
  }

  onclosetag(start: number, end: number): void {
    const name = this.source.slice(start, end).toLowerCase();
    if (name === 'body' || name === 'html') return;
    if (name === 'form') this.form = undefined;
    for (let depth = this.open.length - 1; depth > 0; depth--) {
      const inner = this.open[depth]!.name;
      if (inner === name) return this.closeTo(depth);
      if (rankOf(inner) > rankOf(name)) return;
    }
  }

  oncomment(start: number, end: number, endOffset: number): void {
    const comment = new Comment(this.source.slice(start, end - endOffset));
    if (this.started) return void this.writer.append(this.current, comment);
    this.beforeRoot(comment);
  }

  oncdata(start: number, end: number, endOffset: number): void {
    const text = this.source.slice(start, end - endOffset);
    const foreign = this.open.some(({ name }) => name === 'svg' || name === 'math');
    if (foreign) this.writer.appendText(this.current, text);
    else this.writer.append(this.current, new Comment(`[CDATA[${text}]]`));
  }

  ondeclaration(): void {}
  onprocessinginstruction(): void {}
  onattribentity(): void {}
  ontextentity(): void {}
  onend(): void {}

  private startElement(empty: boolean): void {
    const name = this.tagName;
    this.started = true;
    if (name === 'html') return this.adoptAttributes(this.html);
    if (name === 'body') return this.adoptAttributes(this.startBody());
    if (name === 'head') return this.body ? undefined : this.adoptAttributes(this.startHead());
    if (!this.body && (this.current === this.html || this.current === this.head)) this.placeTopLevel(name);

    while (ENDED_BY.get(this.current.name)?.has(name)) this.closeTo(this.open.length - 1);
    if (this.open.length >= MAX_DEPTH) this.closeTo(MAX_DEPTH - 1);
    const element = this.writer.appendElement(this.current, name, this.attribs);
    if (this.form && (name === 'form' || FORM_CONTROLS.has(name))) formOwners.set(element, this.form);
    else if (name === 'form') this.form = element;
    if (!empty) this.enter(element);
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

  private adoptAttributes(element: Element): void {
    element.attribs = { ...this.attribs, ...element.attribs };
  }

  /** Comments ahead of the first tag are siblings of `html`, which exists from the start. */
  private beforeRoot(comment: Comment): void {
    const document: ParentNode = this.writer.document;
    document.children.pop();
    this.html.prev = null;
    this.writer.append(document, comment);
    this.writer.append(document, this.html);
  }

  private enter(element: Element): Element {
    this.open.push(element);
    return (this.current = element);
  }

  private closeTo(depth: number): void {
    while (this.open.length > depth) this.open.pop();
    this.current = this.open[depth - 1]!;
  }
}
