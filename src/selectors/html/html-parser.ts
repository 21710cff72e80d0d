import { Comment, Element } from 'domhandler';
import { Utf8Text } from '../../base/text/utf8-text.js';
import { createName, type HtmlName } from './html-names.js';
import { HEAD_ELEMENTS, STAYS_IN_HEAD } from './html-rules.js';
import { Tokenizer, type TokenSink } from './html-tokenizer.js';
import { NodeIndex } from './node-index.js';
import { ALL_BLOOM_BITS } from './prefilter.js';
import { TagReader } from './tag-reader.js';
import { formOwners, Tree, type TreeLimits } from './tree.js';

/**
 * Parses HTML into the tree that Scrapy's selectors see, which differs from a browser's tree for broken markup. The
 * tokenizer reports tags and text to a `TreeBuilder`, which records them in a `NodeIndex`. DOM nodes are built later,
 * when a query reaches them. See sep/003-parser.md.
 */
export function parseHtml(text: Utf8Text, limits: TreeLimits): Tree {
  const page = normalizePage(text);
  const builder = new TreeBuilder(new TagReader(page), limits);
  new Tokenizer(page, builder).run();
  return builder.finish();
}

const FIRST_NON_ASCII = 0x80;

/** Returns the page with every line break as `\n`, without NUL characters and without trailing white space. */
function normalizePage(page: Utf8Text): Utf8Text {
  // `latin1` has one character for each byte, so offsets in `latin1` and `bytes` agree.
  const { bytes, latin1 } = page;
  if (latin1.includes('\r')) return normalizePage(new Utf8Text(Buffer.from(latin1.replace(/\r\n?/g, '\n'), 'latin1')));
  let end = bytes.length;
  while (end > 0 && /[ \t-\r]/.test(latin1[end - 1]!)) end--;
  const mayEndInUnicodeSpace = latin1.charCodeAt(end - 1) >= FIRST_NON_ASCII;
  if (mayEndInUnicodeSpace || latin1.includes('\0')) {
    return Utf8Text.from(page.toString().trimEnd().replaceAll('\0', ''));
  }
  return new Utf8Text(bytes.subarray(0, end), latin1.slice(0, end));
}

const NOT_SPACE = /[^ \t\n\f]/;
const DOCUMENT = createName('');
const HTML = createName('html');
const HEAD = createName('head');
const BODY = createName('body');
/** The depth of the `html` element. The document is at depth 0. */
const HTML_DEPTH = 1;

/**
 * Decides how the tokens of a page nest. It keeps a stack of open elements, adds `html`, `head` and `body` where the
 * page omits them (the "implied" elements), and closes elements by the rules in html-rules.ts.
 *
 * `start` and `end` are byte offsets in the page, at which `reader` can read a tag or a text later. `bloomBits` is a
 * Bloom filter of a tag's id and class, by which queries skip elements without building them.
 */
class TreeBuilder implements TokenSink {
  private readonly index: NodeIndex;
  /**
   * The stack of open elements, indexed by depth. Entries past `depth` are stale. The end tags of `html` and `body` are
   * ignored, so content after them stays in the body.
   */
  private readonly openNames: HtmlName[] = [DOCUMENT];
  private depth = 0;
  private html: Element | undefined;
  private head: Element | undefined;
  private body: Element | undefined;
  /**
   * The form that owns new controls. In a browser, a form lasts until `</form>`, even if its element closes earlier.
   */
  private currentForm: Element | undefined;

  constructor(
    private readonly reader: TagReader,
    private readonly limits: TreeLimits,
  ) {
    this.index = new NodeIndex(reader, limits.maxNodes);
  }

  get inForeignContent(): boolean {
    return this.openNames.some(({ text }, depth) => depth <= this.depth && (text === 'svg' || text === 'math'));
  }

  finish(): Tree {
    this.ensureHtml();
    this.closeToDepth(0);
    const isXml = false;
    return new Tree(this.index.finish(), isXml, this.index);
  }

  text(start: number, end: number, isRaw: boolean): void {
    if (this.isAtTopLevel) {
      // Visible text starts the body, and white space before the first tag is dropped.
      if (NOT_SPACE.test(this.reader.decodeText(start, end))) this.ensureBody();
      else if (!this.html) return;
    }
    if (end > start) this.index.addText(start, end, isRaw);
  }

  startTag(name: HtmlName, start: number, bloomBits: number, selfClosing: boolean): void {
    if (name.isImplied) {
      this.mergeImpliedTag(name.text, start);
      return;
    }
    if (this.isAtTopLevel) this.openParentFor(name.text);

    while (name.closes?.has(this.openNames[this.depth]!.text)) this.closeToDepth(this.depth - 1);
    // At the limit of depth, the new element becomes a sibling of the innermost open element, as in Chromium.
    if (this.depth >= this.limits.maxDepth) this.closeToDepth(this.limits.maxDepth - 1);
    const nodeId = this.index.openElement(name.key, start, bloomBits);
    this.depth++;
    this.openNames[this.depth] = name;

    // `formOwners` lets `FormRequest` find a form's controls even where broken markup has put them outside it. A form
    // inside another form owns nothing, as in a browser.
    if (this.currentForm && (name.isFormControl || name.text === 'form')) {
      formOwners.set(this.index.getElement(nodeId), this.currentForm);
    } else if (name.text === 'form') {
      this.currentForm = this.index.getElement(nodeId);
    }
    if (selfClosing || name.isVoid) this.closeToDepth(this.depth - 1);
  }

  /**
   * Closes the innermost open element of this name, unless an element of higher rank is open inside that element. The
   * parts of a table rank above `div`, for example, so an unmatched `</div>` in a cell does not end the table.
   */
  endTag({ text, rank }: HtmlName): void {
    if (text === 'body' || text === 'html') return;
    if (text === 'form') this.currentForm = undefined;
    for (let depth = this.depth; depth > HTML_DEPTH; depth--) {
      const openName = this.openNames[depth]!;
      if (openName.text === text) {
        this.closeToDepth(depth - 1);
        return;
      }
      if (openName.rank > rank) return;
    }
  }

  /** Adds a comment to the innermost open element. A comment before the first tag becomes a sibling of `html`. */
  comment(data: string): void {
    this.index.addNode(new Comment(data));
  }

  /** Whether the body has not started, and the next node would be a child of the document, `html` or `head`. */
  private get isAtTopLevel(): boolean {
    return !this.body && (this.depth <= HTML_DEPTH || this.openNames[this.depth] === HEAD);
  }

  /** Handles `<html>`, `<head>` or `<body>`. Each element exists once, so a repeated tag only adds new attributes. */
  private mergeImpliedTag(name: string, start: number): void {
    if (name === 'head' && this.body) return;
    const element = this.ensureImplied(name);
    // Reading the name moves the reader to the tag's attributes.
    this.reader.readName(start);
    for (const [key, value] of Object.entries(this.reader.readAttributes())) {
      if (!Object.hasOwn(element.attribs, key)) element.attribs[key] = value;
    }
  }

  private ensureImplied(name: string): Element {
    if (name === 'html') return this.ensureHtml();
    return name === 'body' ? this.ensureBody() : this.ensureHead();
  }

  /** Opens `html`, `head` or `body`, whichever an element of this name belongs in when it appears at the top level. */
  private openParentFor(name: string): void {
    this.ensureHtml();
    if (name === 'frameset' || name === 'noframes') this.closeToDepth(HTML_DEPTH);
    else if (HEAD_ELEMENTS.has(name)) this.ensureHead();
    else if (this.openNames[this.depth] !== HEAD || !STAYS_IN_HEAD.has(name)) this.ensureBody();
  }

  private ensureHtml(): Element {
    this.html ??= this.openImplied(HTML);
    return this.html;
  }

  /** A head that was closed is not reopened. Elements between it and the body become children of `html`. */
  private ensureHead(): Element {
    this.ensureHtml();
    this.head ??= this.openImplied(HEAD);
    return this.head;
  }

  private ensureBody(): Element {
    if (this.body) return this.body;
    this.ensureHtml();
    this.closeToDepth(HTML_DEPTH);
    this.body = this.openImplied(BODY);
    return this.body;
  }

  /** Opens `html`, `head` or `body`. A later tag may add any id or class, so the element passes every Bloom filter. */
  private openImplied(name: HtmlName): Element {
    const nodeId = this.index.openElement(name.key, 0, ALL_BLOOM_BITS);
    this.depth++;
    this.openNames[this.depth] = name;
    return this.index.registerElement(nodeId, new Element(name.text, {}));
  }

  /** Closes every open element that is deeper than `depth`. */
  private closeToDepth(depth: number): void {
    while (this.depth > depth) {
      this.index.closeElement();
      this.depth--;
    }
  }
}
