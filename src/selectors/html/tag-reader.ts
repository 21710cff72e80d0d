import { decodeHTML, decodeHTMLAttribute } from 'entities/decode';
import type { Utf8Text } from '../../base/text/utf8-text.js';
import { addToHash, nameAt, type HtmlName } from './html-names.js';
import { bloomBitsOf } from './prefilter.js';

/** The attributes of a tag by their lower-case names, with entities decoded. */
export type Attributes = Record<string, string>;

const QUOTE = 0x22;
const APOSTROPHE = 0x27;
const SLASH = 0x2f;
const EQUALS = 0x3d;
const GREATER_THAN = 0x3e;
const LOWER_C = 0x63;
const LOWER_I = 0x69;
/** Setting this bit turns an upper-case ASCII letter into lower case. */
const LOWER_CASE_BIT = 0x20;

/** Returns a lookup table that has 1 at the byte of each of `characters`, and 0 elsewhere. */
function byteSetOf(characters: string): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => Number(characters.includes(String.fromCharCode(byte))));
}

const WHITESPACE = ' \t\n\f\r';
const SPACES = byteSetOf(WHITESPACE);
const BETWEEN_ATTRIBUTES = byteSetOf(`${WHITESPACE}/`);
const ENDS_TAG_NAME = byteSetOf(`${WHITESPACE}/>`);
const ENDS_ATTRIBUTE_NAME = byteSetOf(`${WHITESPACE}/>=`);
const ENDS_UNQUOTED_VALUE = byteSetOf(`${WHITESPACE}>`);

/**
 * Reads a tag at any offset of a page, by the rules of HTML5. Call `readName` first, and then one of two methods:
 * `skipAttributes`, which the tokenizer uses because it allocates nothing, or `readAttributes`, when the element is
 * built.
 *
 * A page is thus read twice. The first pass records only the offset of each tag, and a Bloom filter of its id and
 * class. An element is built later, and only if a query may need it.
 */
export class TagReader {
  /** The offset of the next byte to read. */
  offset = 0;
  /** Whether the last tag that was read ended with `/>`. */
  selfClosing = false;
  /** The Bloom filter of the id and class of the last tag that `skipAttributes` scanned (see prefilter.ts). */
  bloomBits = 0;
  private readonly bytes: Uint8Array;
  // The offsets of the name and value of the attribute that was scanned last.
  private nameStart = 0;
  private nameEnd = 0;
  private valueStart = 0;
  private valueEnd = 0;

  constructor(readonly page: Utf8Text) {
    this.bytes = page.bytes;
  }

  /** Reads the name of the tag, which starts at `start`, and moves to the tag's attributes. */
  readName(start: number): HtmlName {
    const { bytes } = this;
    let offset = start;
    let hash = 0;
    while (offset < bytes.length && ENDS_TAG_NAME[bytes[offset]!] === 0) {
      hash = addToHash(hash, bytes[offset]!);
      offset++;
    }
    this.offset = offset;
    return nameAt(this.page, start, offset, hash);
  }

  /** Moves past the end of the tag, setting `bloomBits` and `selfClosing`. Returns false if the page ends first. */
  skipAttributes(): boolean {
    const { bytes } = this;
    this.bloomBits = 0;
    this.selfClosing = false;
    while (this.offset < bytes.length && bytes[this.offset] !== GREATER_THAN && this.scanNextAttribute()) {
      if (this.mayBeIdOrClass) this.bloomBits |= bloomBitsOf(bytes, this.valueStart, this.valueEnd);
    }
    const isClosed = this.offset < bytes.length;
    this.offset++;
    return isClosed;
  }

  /** Reads the attributes of the tag. If a name is repeated, its first value counts. */
  readAttributes(): Attributes {
    const attribs: Attributes = {};
    for (let count = 0; this.scanNextAttribute(); count++) {
      const name = this.attributeName();
      if (count > 0 && Object.hasOwn(attribs, name)) continue;
      const value = this.decodeText(this.valueStart, this.valueEnd, decodeHTMLAttribute);
      // The two most common attributes are assigned by name, which is faster than a computed key. Assigning to
      // `__proto__` would not create a property.
      if (name === 'class') attribs.class = value;
      else if (name === 'href') attribs.href = value;
      else if (name !== '__proto__') attribs[name] = value;
      else Object.defineProperty(attribs, name, { value, enumerable: true, writable: true, configurable: true });
    }
    return attribs;
  }

  /** Returns the text between two offsets of the page, with its entities decoded. */
  decodeText(start: number, end: number, decode: (text: string) => string = decodeHTML): string {
    const text = this.page.slice(start, end);
    return text.includes('&') ? decode(text) : text;
  }

  /** Checks only the length and first letter of the name. A false match merely adds harmless bits to the filter. */
  private get mayBeIdOrClass(): boolean {
    const length = this.nameEnd - this.nameStart;
    const firstLetter = this.bytes[this.nameStart]! | LOWER_CASE_BIT;
    return (
      (length === 'class'.length && firstLetter === LOWER_C) || (length === 'id'.length && firstLetter === LOWER_I)
    );
  }

  private attributeName(): string {
    let hash = 0;
    for (let offset = this.nameStart; offset < this.nameEnd; offset++) hash = addToHash(hash, this.bytes[offset]!);
    return nameAt(this.page, this.nameStart, this.nameEnd, hash).text;
  }

  /** Finds the offsets of the next attribute. If the tag has no more, it stops on the `>` and returns false. */
  private scanNextAttribute(): boolean {
    const { bytes } = this;
    const { length } = bytes;
    let { offset } = this;
    while (offset < length && BETWEEN_ATTRIBUTES[bytes[offset]!] === 1) offset++;
    if (offset >= length || bytes[offset] === GREATER_THAN) {
      this.selfClosing = offset > this.offset && bytes[offset - 1] === SLASH;
      this.offset = offset;
      return false;
    }
    this.nameStart = offset;
    // The first character always belongs to the name, even if it is `=`.
    offset++;
    while (offset < length && ENDS_ATTRIBUTE_NAME[bytes[offset]!] === 0) offset++;
    this.nameEnd = offset;
    while (offset < length && SPACES[bytes[offset]!] === 1) offset++;
    if (offset < length && bytes[offset] === EQUALS) {
      this.scanValue(offset + 1);
    } else {
      this.valueStart = offset;
      this.valueEnd = offset;
      this.offset = offset;
    }
    return true;
  }

  private scanValue(start: number): void {
    const { bytes } = this;
    const { length } = bytes;
    let offset = start;
    while (offset < length && SPACES[bytes[offset]!] === 1) offset++;
    const quote = offset < length ? bytes[offset] : 0;
    const isQuoted = quote === QUOTE || quote === APOSTROPHE;
    if (isQuoted) offset++;
    this.valueStart = offset;
    if (isQuoted) {
      while (offset < length && bytes[offset] !== quote) offset++;
    } else {
      while (offset < length && ENDS_UNQUOTED_VALUE[bytes[offset]!] === 0) offset++;
    }
    this.valueEnd = offset;
    this.offset = isQuoted ? offset + 1 : offset;
  }
}
