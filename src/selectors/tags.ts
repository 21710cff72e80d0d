import { Tokenizer, type Attributes } from './html-tokenizer.js';

/** The attributes of each start tag of this name, found without building a tree. */
export function tagsNamed(html: string, wanted: string): Attributes[] {
  const found: Attributes[] = [];
  const pass = (): void => undefined;
  const startTag = (name: string, attribs: Attributes): void => void (name === wanted && found.push(attribs));
  new Tokenizer(html, { inForeignContent: false, startTag, endTag: pass, text: pass, comment: pass }).run();
  return found;
}
