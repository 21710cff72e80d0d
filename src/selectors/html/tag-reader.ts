import { decodeHTML, decodeHTMLAttribute } from 'entities/decode';
import type { Utf8Text } from '../../base/text/utf8-text.js';
import { hashWith, nameAt, type Name } from './html-names.js';
import { marksOf } from './prefilter.js';

export type Attributes = Record<string, string>;

const QUOTE = 0x22;
const APOSTROPHE = 0x27;
const SLASH = 0x2f;
const EQUALS = 0x3d;
const GREATER = 0x3e;

function setOf(characters: string): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => Number(characters.includes(String.fromCharCode(byte))));
}

const BLANK = ' \t\n\f\r';
const SPACES = setOf(BLANK);
const BETWEEN_ATTRIBUTES = setOf(`${BLANK}/`);
const ENDS_TAG_NAME = setOf(`${BLANK}/>`);
const ENDS_ATTRIBUTE_NAME = setOf(`${BLANK}/>=`);
const ENDS_BARE_VALUE = setOf(`${BLANK}>`);

/** Reads a tag, from any place in a page, by the rules of HTML5. */
export class TagReader {
  at = 0;
  /** Of the last tag that `pass` went over. */
  selfClosing = false;
  /** Of that tag's id and class. */
  marks = 0;
  private readonly bytes: Uint8Array;
  private nameStart = 0;
  private nameEnd = 0;
  private valueStart = 0;
  private valueEnd = 0;

  constructor(readonly page: Utf8Text) {
    this.bytes = page.bytes;
  }

  /** Reads the tag's name, which is at `start`. */
  name(start: number): Name {
    const { bytes } = this;
    let at = start;
    let hash = 0;
    while (at < bytes.length && ENDS_TAG_NAME[bytes[at]!] === 0) hash = hashWith(hash, bytes[at++]!);
    return nameAt(this.page, start, (this.at = at), hash);
  }

  /** Goes over the rest of the tag and makes no string. Says whether the tag ends before the page does. */
  pass(): boolean {
    const { bytes } = this;
    this.marks = 0;
    this.selfClosing = false;
    while (this.at < bytes.length && bytes[this.at] !== GREATER && this.nextAttribute()) {
      if (this.mayBeIdOrClass) this.marks |= marksOf(bytes, this.valueStart, this.valueEnd);
    }
    return this.at++ < bytes.length;
  }

  /** Reads the rest of the tag. */
  attributes(): Attributes {
    const attribs: Attributes = {};
    for (let count = 0; this.nextAttribute();) {
      const name = this.attributeName();
      if (count++ > 0 && Object.hasOwn(attribs, name)) continue;
      const value = this.decoded(this.valueStart, this.valueEnd, decodeHTMLAttribute);
      // The usual two by name, which is faster than by a computed key.
      if (name === 'class') attribs.class = value;
      else if (name === 'href') attribs.href = value;
      else if (name !== '__proto__') attribs[name] = value;
      else Object.defineProperty(attribs, name, { value, enumerable: true, writable: true, configurable: true });
    }
    return attribs;
  }

  /** A stretch of the page, with its entities decoded. */
  decoded(start: number, end: number, decode: (text: string) => string = decodeHTML): string {
    const text = this.page.slice(start, end);
    return text.includes('&') ? decode(text) : text;
  }

  /** By length and first letter: marks that are too many do no harm. */
  private get mayBeIdOrClass(): boolean {
    const length = this.nameEnd - this.nameStart;
    const first = this.bytes[this.nameStart]! | 0x20;
    return (length === 5 && first === 0x63) || (length === 2 && first === 0x69);
  }

  private attributeName(): string {
    let hash = 0;
    for (let at = this.nameStart; at < this.nameEnd; at++) hash = hashWith(hash, this.bytes[at]!);
    return nameAt(this.page, this.nameStart, this.nameEnd, hash).text;
  }

  /** Goes over the next attribute, if there is one. At the end of the tag it stays on the `>`. */
  private nextAttribute(): boolean {
    const { bytes } = this;
    const { length } = bytes;
    let { at } = this;
    while (at < length && BETWEEN_ATTRIBUTES[bytes[at]!] === 1) at++;
    if (at >= length || bytes[at] === GREATER) {
      this.selfClosing = at > this.at && bytes[at - 1] === SLASH;
      this.at = at;
      return false;
    }
    this.nameStart = at++;
    while (at < length && ENDS_ATTRIBUTE_NAME[bytes[at]!] === 0) at++;
    this.nameEnd = at;
    while (at < length && SPACES[bytes[at]!] === 1) at++;
    if (at < length && bytes[at] === EQUALS) this.passValue(at + 1);
    else this.at = this.valueStart = this.valueEnd = at;
    return true;
  }

  private passValue(start: number): void {
    const { bytes } = this;
    const { length } = bytes;
    let at = start;
    while (at < length && SPACES[bytes[at]!] === 1) at++;
    const quote = at < length ? bytes[at] : 0;
    const isQuoted = quote === QUOTE || quote === APOSTROPHE;
    this.valueStart = isQuoted ? ++at : at;
    if (isQuoted) while (at < length && bytes[at] !== quote) at++;
    else while (at < length && ENDS_BARE_VALUE[bytes[at]!] === 0) at++;
    this.valueEnd = at;
    this.at = isQuoted ? at + 1 : at;
  }
}
