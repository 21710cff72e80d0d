import type { Utf8Text } from '../../base/text/utf8-text.js';
import type { HtmlName } from './html-names.js';
import { Tokenizer } from './html-tokenizer.js';
import { TagReader, type Attributes } from './tag-reader.js';

/** Returns the attributes of every start tag named `tagName`. It only tokenizes the page, and builds no tree. */
export function findStartTags(page: Utf8Text, tagName: string): Attributes[] {
  const reader = new TagReader(page);
  const found: Attributes[] = [];
  const ignore = (): void => undefined;
  const startTag = ({ text }: HtmlName, start: number): void => {
    if (text !== tagName) return;
    reader.readName(start);
    found.push(reader.readAttributes());
  };
  new Tokenizer(page, { inForeignContent: false, startTag, endTag: ignore, text: ignore, comment: ignore }).run();
  return found;
}
