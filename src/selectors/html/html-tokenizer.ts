import type { Utf8Text } from '../../base/text/utf8-text.js';
import type { Name } from './html-names.js';
import { TagReader } from './tag-reader.js';

/** Hears the parts of a page, in order. It is told where they are, and a `TagReader` can read them there. */
export interface TokenSink {
  /** Inside `svg` and `math`, CDATA is text, and `title` holds markup. */
  readonly inForeignContent: boolean;
  /** `start` is the place of the tag's name. */
  startTag(name: Name, start: number, marks: number, selfClosing: boolean): void;
  endTag(name: Name): void;
  /** In raw text, `&` starts no entity. */
  text(start: number, end: number, isRaw: boolean): void;
  comment(data: string): void;
}

const BANG = 0x21;
const SLASH = 0x2f;
const LESS = 0x3c;
const QUESTION = 0x3f;
const COMMENT_END = /--!?>/g;

const isLetter = (byte: number): boolean => (byte | 0x20) >= 0x61 && (byte | 0x20) <= 0x7a;

/** Splits HTML into tags, text and comments by the rules of HTML5. */
export class Tokenizer {
  private readonly reader: TagReader;

  constructor(
    private readonly page: Utf8Text,
    private readonly sink: TokenSink,
  ) {
    this.reader = new TagReader(page);
  }

  run(): void {
    const { reader, sink } = this;
    const { bytes } = this.page;
    const last = bytes.length - 1;
    let textStart = 0;
    for (let at = 0; at < last;) {
      while (at < last && bytes[at] !== LESS) at++;
      if (at === last) break;
      const next = bytes[++at]!;
      if (!isLetter(next) && next !== SLASH && next !== BANG && next !== QUESTION) continue;
      if (at - 1 > textStart) sink.text(textStart, at - 1, false);
      if (next === SLASH) this.endTag(at + 1);
      else if (next === BANG) this.declaration(at + 1);
      else if (next === QUESTION) this.instruction(at);
      else this.startTag(at);
      textStart = at = reader.at;
    }
    if (textStart <= last) sink.text(textStart, last + 1, false);
  }

  private startTag(start: number): void {
    const { reader, sink } = this;
    const name = reader.name(start);
    if (!reader.pass()) return;
    const isMarkup = reader.selfClosing || (name.text === 'title' && sink.inForeignContent);
    sink.startTag(name, start, reader.marks, reader.selfClosing);
    if (name.rawTextEnd && !isMarkup) this.rawText(name.text, name.rawTextEnd);
  }

  private endTag(start: number): void {
    const { page, reader, sink } = this;
    if (start < page.bytes.length && isLetter(page.bytes[start]!)) {
      const name = reader.name(start);
      if (reader.pass()) sink.endTag(name);
      return;
    }
    const junk = page.slice(start, this.past('>', start));
    if (junk !== '') sink.comment(junk);
  }

  /** HTML takes these for comments, but the XML declaration of an XHTML page is no node. */
  private instruction(start: number): void {
    const content = this.page.slice(start, this.past('>', start));
    if (start > 1) this.sink.comment(content);
  }

  private declaration(start: number): void {
    const { page, sink } = this;
    const { view } = page;
    if (view.startsWith('--', start)) {
      // `<!-->` and `<!--->` are whole comments, and `<!--!>` is not.
      COMMENT_END.lastIndex = /^---?>/.test(view.slice(start, start + 4)) ? start : start + 2;
      const end = COMMENT_END.exec(view);
      this.reader.at = end ? COMMENT_END.lastIndex : view.length;
      sink.comment(page.slice(start + 2, end?.index ?? view.length));
    } else if (!view.startsWith('[CDATA[', start)) this.past('>', start);
    else if (sink.inForeignContent) sink.text(start + 7, this.past(']]>', start), true);
    else sink.comment(page.slice(start, this.past('>', start)));
  }

  private rawText(name: string, marks: RegExp): void {
    const { reader } = this;
    const { view } = this.page;
    const start = (marks.lastIndex = reader.at);
    let mark = marks.exec(view);
    // Old pages write a script from within `<!-- … -->`, and that script's end tag does not end this one.
    for (let depth = 0; name === 'script' && mark; mark = marks.exec(view)) {
      const [text] = mark;
      if (text === '-->') depth = 0;
      else if (text === '<!') depth ||= 1;
      else if (text[1] !== '/') depth &&= 2;
      else if (depth === 2) depth = 1;
      else break;
    }
    reader.at = mark?.index ?? view.length;
    if (reader.at > start) this.sink.text(start, reader.at, name !== 'title' && name !== 'textarea');
  }

  /** Moves past the next `mark`, and gives its place. The end of the page stands for one that is missing. */
  private past(mark: string, from: number): number {
    const found = this.page.view.indexOf(mark, from);
    this.reader.at = found < 0 ? this.page.view.length : found + mark.length;
    return found < 0 ? this.page.view.length : found;
  }
}
