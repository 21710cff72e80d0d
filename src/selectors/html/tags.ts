import type { Utf8Text } from '../../base/text/utf8-text.js';
import type { HtmlName } from './html-names.js';
import { Tokenizer } from './html-tokenizer.js';
import { TagReader, type Attributes } from './tag-reader.js';

/**
 * Returns the attributes of every start tag named `tagName`, in document order. `tagName` must be in lower case, and
 * matches tags in any case. Text that looks like a tag inside a comment, or inside an element such as `script` or
 * `textarea`, does not count. The function only tokenizes the page, and builds no tree.
 */
export function findStartTags(page: Utf8Text, tagName: string): Attributes[] {
  const reader = new TagReader(page);
  const found: Attributes[] = [];
  const ignore = (): void => undefined;
  const startTag = (name: HtmlName, start: number): void => {
    if (name.text !== tagName) return;
    // Reading the name again moves the reader to the tag's attributes.
    reader.readName(start);
    found.push(reader.readAttributes());
  };
  // "Foreign content" is the inside of `svg` or `math`. With no tree that is unknown, so all of the page is read as
  // HTML.
  new Tokenizer(page, { inForeignContent: false, startTag, endTag: ignore, text: ignore, comment: ignore }).run();
  return found;
}
