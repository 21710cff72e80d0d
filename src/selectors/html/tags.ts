import type { Utf8Text } from '../../base/text/utf8-text.js';
import type { Name } from './html-names.js';
import { Tokenizer } from './html-tokenizer.js';
import { TagReader, type Attributes } from './tag-reader.js';

/** The attributes of each start tag of this name, found without building a tree. */
export function tagsNamed(page: Utf8Text, wanted: string): Attributes[] {
  const reader = new TagReader(page);
  const found = [] as Attributes[];
  const pass = (): void => undefined;
  const startTag = ({ text }: Name, start: number): void => {
    if (text !== wanted) return;
    reader.name(start);
    found.push(reader.attributes());
  };
  new Tokenizer(page, { inForeignContent: false, startTag, endTag: pass, text: pass, comment: pass }).run();
  return found;
}
