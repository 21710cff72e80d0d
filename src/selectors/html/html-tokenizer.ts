import type { Utf8Text } from '../../base/text/utf8-text.js';
import type { HtmlName } from './html-names.js';
import { TagReader } from './tag-reader.js';

/**
 * Receives the tokens of a page in order. Tags and text are passed as byte offsets, so that no string is allocated. A
 * `TagReader` can read them at those offsets later.
 */
export interface TokenSink {
  /** True inside `svg` and `math`, where CDATA is text and `title` contains markup. */
  readonly inForeignContent: boolean;
  /** `start` is the offset of the tag's name. `bloomBits` summarizes its id and class (see prefilter.ts). */
  startTag(name: HtmlName, start: number, bloomBits: number, selfClosing: boolean): void;
  endTag(name: HtmlName): void;
  /** In raw text, such as a script, `&` does not start an entity. */
  text(start: number, end: number, isRaw: boolean): void;
  comment(data: string): void;
}

const EXCLAMATION_MARK = 0x21;
const SLASH = 0x2f;
const LESS_THAN = 0x3c;
const QUESTION_MARK = 0x3f;
const COMMENT_END = /--!?>/g;
const CDATA_START = '[CDATA[';

// The values of `isRaw` in `TokenSink.text`.
const RAW = true;
const WITH_ENTITIES = false;

// The states of a script's text. HTML5 calls the last two "escaped" and "double escaped".
const IN_SCRIPT = 0;
const IN_COMMENT = 1;
const IN_NESTED_SCRIPT = 2;

/** Whether the byte is an ASCII letter. Setting bit 0x20 turns an upper-case letter into lower case. */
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

  /** Passes every token of the page to the sink. Each `read…` method leaves `reader.offset` just after its token. */
  run(): void {
    const { reader, sink } = this;
    const { bytes } = this.page;
    const lastOffset = bytes.length - 1;
    let textStart = 0;
    let offset = 0;
    while (offset < lastOffset) {
      while (offset < lastOffset && bytes[offset] !== LESS_THAN) offset++;
      if (offset === lastOffset) break;
      const tagStart = offset;
      offset++;
      const next = bytes[offset]!;
      // Before any other character, `<` is ordinary text.
      if (!isLetter(next) && next !== SLASH && next !== EXCLAMATION_MARK && next !== QUESTION_MARK) continue;
      if (tagStart > textStart) sink.text(textStart, tagStart, WITH_ENTITIES);

      if (next === SLASH) this.readEndTag(offset + 1);
      else if (next === EXCLAMATION_MARK) this.readDeclaration(offset + 1);
      else if (next === QUESTION_MARK) this.readInstruction(offset);
      else this.readStartTag(offset);
      offset = reader.offset;
      textStart = offset;
    }
    if (textStart <= lastOffset) sink.text(textStart, lastOffset + 1, WITH_ENTITIES);
  }

  private readStartTag(start: number): void {
    const { reader, sink } = this;
    const name = reader.readName(start);
    // A tag that the end of the page cuts off is dropped.
    if (!reader.skipAttributes()) return;
    const isFollowedByMarkup = reader.selfClosing || (name.text === 'title' && sink.inForeignContent);
    sink.startTag(name, start, reader.bloomBits, reader.selfClosing);
    // An element such as `script` has `rawTextEnd`: the pattern that finds the end of its text.
    if (name.rawTextEnd && !isFollowedByMarkup) this.readRawText(name.text, name.rawTextEnd);
  }

  private readEndTag(start: number): void {
    const { page, reader, sink } = this;
    if (start < page.bytes.length && isLetter(page.bytes[start]!)) {
      const name = reader.readName(start);
      if (reader.skipAttributes()) sink.endTag(name);
      return;
    }
    // HTML5 treats `</` before anything but a letter as the start of a comment.
    const bogusComment = page.slice(start, this.skipPast('>', start));
    if (bogusComment !== '') sink.comment(bogusComment);
  }

  /** Reads `<?…>`, which HTML treats as a comment. The XML declaration at the very start of a page is dropped. */
  private readInstruction(start: number): void {
    const content = this.page.slice(start, this.skipPast('>', start));
    if (start > 1) this.sink.comment(content);
  }

  /** Reads what follows `<!`: a comment, a CDATA section, or a declaration such as the doctype, which is dropped. */
  private readDeclaration(start: number): void {
    const { page, sink } = this;
    if (page.latin1.startsWith('--', start)) this.readComment(start);
    else if (!page.latin1.startsWith(CDATA_START, start)) this.skipPast('>', start);
    else if (sink.inForeignContent) sink.text(start + CDATA_START.length, this.skipPast(']]>', start), RAW);
    else sink.comment(page.slice(start, this.skipPast('>', start)));
  }

  /** `start` is the offset of the opening dashes. */
  private readComment(start: number): void {
    const { latin1 } = this.page;
    const contentStart = start + '--'.length;
    // `<!-->` and `<!--->` are complete comments whose end reuses the opening dashes. `<!--!>` is not complete.
    const endsAbruptly = /^---?>/.test(latin1.slice(start, start + '--->'.length));
    COMMENT_END.lastIndex = endsAbruptly ? start : contentStart;
    const end = COMMENT_END.exec(latin1);
    this.reader.offset = end ? COMMENT_END.lastIndex : latin1.length;
    this.sink.comment(this.page.slice(contentStart, end?.index ?? latin1.length));
  }

  /** Reads the content of an element such as `script` or `title`, which is text up to the element's own end tag. */
  private readRawText(name: string, endPattern: RegExp): void {
    const { reader } = this;
    const { latin1 } = this.page;
    const start = reader.offset;
    endPattern.lastIndex = start;
    const end = name === 'script' ? findScriptEnd(latin1, endPattern) : endPattern.exec(latin1);
    reader.offset = end?.index ?? latin1.length;
    const hasEntities = name === 'title' || name === 'textarea';
    if (reader.offset > start) this.sink.text(start, reader.offset, !hasEntities);
  }

  /** Moves the reader past the next `delimiter` and returns the delimiter's offset, or else the end of the page. */
  private skipPast(delimiter: string, from: number): number {
    const { latin1 } = this.page;
    const found = latin1.indexOf(delimiter, from);
    this.reader.offset = found < 0 ? latin1.length : found + delimiter.length;
    return found < 0 ? latin1.length : found;
  }
}

/**
 * Finds the end tag of a script. Old pages write a second script from inside `<!-- … -->`, and the end tag of that
 * nested script does not end the outer one. `pattern` matches `<script`, `</script`, the `<!` of `<!--`, and `-->`.
 */
function findScriptEnd(latin1: string, pattern: RegExp): RegExpExecArray | null {
  let state = IN_SCRIPT;
  for (let match = pattern.exec(latin1); match; match = pattern.exec(latin1)) {
    const token = match[0];
    if (token === '-->') {
      state = IN_SCRIPT;
    } else if (token === '<!') {
      if (state === IN_SCRIPT) state = IN_COMMENT;
    } else if (token[1] !== '/') {
      if (state === IN_COMMENT) state = IN_NESTED_SCRIPT;
    } else if (state === IN_NESTED_SCRIPT) {
      state = IN_COMMENT;
    } else {
      return match;
    }
  }
  return null;
}
