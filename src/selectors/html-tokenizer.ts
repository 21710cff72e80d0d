import { decodeHTML, decodeHTMLAttribute } from 'entities/decode';
import { hashWith, nameAt } from './html-names.js';

export type Attributes = Record<string, string>;

/** Hears the parts of a page, in order. */
export interface TokenSink {
  /** Inside `svg` and `math`, CDATA is text, and `title` holds markup. */
  readonly inForeignContent: boolean;
  startTag(name: string, attribs: Attributes, selfClosing: boolean): void;
  endTag(name: string): void;
  text(data: string): void;
  comment(data: string): void;
}

const [BANG, QUOTE, APOSTROPHE, SLASH, EQUALS, GREATER, QUESTION] = [0x21, 0x22, 0x27, 0x2f, 0x3d, 0x3e, 0x3f];

const isSpace = (code: number): boolean => code === 0x20 || (code >= 0x09 && code <= 0x0d && code !== 0x0b);
const isLetter = (code: number): boolean => (code | 0x20) >= 0x61 && (code | 0x20) <= 0x7a;
const endsName = (code: number): boolean => code <= GREATER && (code === GREATER || code === SLASH || isSpace(code));

/** The elements whose content is text up to their own end tag. */
const END_TAGS: ReadonlyMap<string, RegExp> = new Map([
  ...['style', 'title', 'textarea', 'xmp'].map((name) => [name, new RegExp(`</${name}[\\s/>]`, 'gi')] as const),
  ['script', /<\/?script[\s/>]|<!(?=--)|-->/gi],
  ['plaintext', /$/g],
]);
const COMMENT_END = /--!?>/g;

/** Splits HTML into tags, text and comments by the rules of HTML5. It leaps from one `<` to the next. */
export class Tokenizer {
  private at = 0;
  private selfClosing = false;
  /** The place of the next `&`, so that most text is never searched for one. */
  private ampersand = -1;

  constructor(
    private readonly html: string,
    private readonly sink: TokenSink,
  ) {}

  run(): void {
    const { html, sink } = this;
    let textStart = 0;
    for (let open = html.indexOf('<'); open >= 0 && open + 1 < html.length; open = html.indexOf('<', this.at)) {
      const next = html.charCodeAt(open + 1);
      this.at = open + 1;
      if (!isLetter(next) && next !== SLASH && next !== BANG && next !== QUESTION) continue;
      if (open > textStart) sink.text(this.decoded(textStart, open, decodeHTML));
      if (next === SLASH) this.endTag();
      else if (next === BANG) this.declaration();
      else if (next === QUESTION) this.instruction();
      else this.startTag();
      textStart = this.at;
    }
    if (textStart < html.length) sink.text(this.decoded(textStart, html.length, decodeHTML));
  }

  private startTag(): void {
    const name = this.name(false);
    const attribs = this.attributes();
    if (!attribs) return;
    const isMarkup = this.selfClosing || (name === 'title' && this.sink.inForeignContent);
    this.sink.startTag(name, attribs, this.selfClosing);
    const endTag = isMarkup || name.length < 3 ? undefined : END_TAGS.get(name);
    if (endTag) this.rawText(name, endTag);
  }

  private endTag(): void {
    if (++this.at < this.html.length && isLetter(this.html.charCodeAt(this.at))) {
      const name = this.name(false);
      if (this.html.charCodeAt(this.at) === GREATER) this.at++;
      else if (!this.attributes()) return;
      return this.sink.endTag(name);
    }
    const junk = this.upTo('>');
    if (junk !== '') this.sink.comment(junk);
  }

  /** HTML takes these for comments, but the XML declaration of an XHTML page is no node. */
  private instruction(): void {
    const [isFirst, content] = [this.at === 1, this.upTo('>')];
    if (!isFirst) this.sink.comment(content);
  }

  private declaration(): void {
    const { html, sink } = this;
    const start = ++this.at;
    if (html.startsWith('--', start)) {
      // `<!-->` and `<!--->` are whole comments, and `<!--!>` is not.
      COMMENT_END.lastIndex = /^---?>/.test(html.slice(start, start + 4)) ? start : start + 2;
      const end = COMMENT_END.exec(html);
      this.at = end ? COMMENT_END.lastIndex : html.length;
      sink.comment(html.slice(start + 2, end?.index));
    } else if (sink.inForeignContent && html.startsWith('[CDATA[', start)) sink.text(this.upTo(']]>').slice(7));
    else {
      const content = this.upTo('>');
      if (content.startsWith('[CDATA[')) sink.comment(content);
    }
  }

  /** Gives nothing for a tag that the page ends in. */
  private attributes(): Attributes | undefined {
    const { html } = this;
    const attribs: Attributes = {};
    for (let count = 0, slash = -2; this.at < html.length;) {
      const code = html.charCodeAt(this.at);
      if (code === GREATER) {
        this.selfClosing = slash === this.at++ - 1;
        return attribs;
      }
      if (code === SLASH) slash = this.at++;
      else if (isSpace(code)) this.at++;
      else {
        const name = this.name(true);
        const value = this.value();
        if (count++ > 0 && Object.hasOwn(attribs, name)) continue;
        // The usual two by name, which is faster than by a computed key.
        if (name === 'class') attribs.class = value;
        else if (name === 'href') attribs.href = value;
        else if (name !== '__proto__') attribs[name] = value;
        else Object.defineProperty(attribs, name, { value, enumerable: true, writable: true, configurable: true });
      }
    }
    return undefined;
  }

  private name(ofAttribute: boolean): string {
    const { html, at: start } = this;
    let end = start + 1;
    let hash = hashWith(0, html.charCodeAt(start));
    for (; end < html.length; end++) {
      const code = html.charCodeAt(end);
      if (endsName(code) || (code === EQUALS && ofAttribute)) break;
      hash = hashWith(hash, code);
    }
    return nameAt(html, start, (this.at = end), hash);
  }

  private value(): string {
    const { html } = this;
    if (this.afterSpace() !== EQUALS) return '';
    this.at++;
    const first = this.afterSpace();
    let start = this.at;
    let end = start;
    if (first === QUOTE || first === APOSTROPHE) {
      end = html.indexOf(first === QUOTE ? '"' : "'", ++start);
      if (end < 0) end = html.length;
      this.at = end + 1;
    } else {
      while (end < html.length && html.charCodeAt(end) !== GREATER && !isSpace(html.charCodeAt(end))) end++;
      this.at = end;
    }
    return this.decoded(start, end, decodeHTMLAttribute);
  }

  private rawText(name: string, marks: RegExp): void {
    const { html, at: start } = this;
    marks.lastIndex = start;
    let mark = marks.exec(html);
    // Old pages write a script from within `<!-- … -->`, and that script's end tag does not end this one.
    for (let depth = 0; name === 'script' && mark; mark = marks.exec(html)) {
      const [text] = mark;
      if (text === '-->') depth = 0;
      else if (text === '<!') depth ||= 1;
      else if (text[1] !== '/') depth &&= 2;
      else if (depth === 2) depth = 1;
      else break;
    }
    const end = (this.at = mark?.index ?? html.length);
    const hasEntities = name === 'title' || name === 'textarea';
    if (end > start) this.sink.text(hasEntities ? this.decoded(start, end, decodeHTML) : html.slice(start, end));
  }

  private afterSpace(): number {
    for (; this.at < this.html.length; this.at++) {
      const code = this.html.charCodeAt(this.at);
      if (!isSpace(code)) return code;
    }
    return 0;
  }

  private upTo(mark: string): string {
    const [start, end] = [this.at, this.html.indexOf(mark, this.at)];
    this.at = end < 0 ? this.html.length : end + mark.length;
    return this.html.slice(start, end < 0 ? undefined : end);
  }

  private decoded(start: number, end: number, decode: (text: string) => string): string {
    if (this.ampersand < start) {
      const next = this.html.indexOf('&', start);
      this.ampersand = next < 0 ? this.html.length : next;
    }
    const text = this.html.slice(start, end);
    return this.ampersand < end ? decode(text) : text;
  }
}
