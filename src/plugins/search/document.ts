import { hash } from 'node:crypto';
import { canonicalizeUrl } from '../../http/url/canonical-url.js';
import { asFolder, hostKey, portOf } from '../../http/url/site.js';
import { addressOf } from '../../http/url/url.js';
import type { Item } from '../../items/item.js';
import type { SearchDocument } from '../ledger/store/store.js';

const MOST_CHARACTERS = { title: 500, headings: 40_000, body: 1_000_000 };
const DEEPEST = 8;

export function documentKey(url: string): string {
  return `${hostKey(addressOf(url).hostname)} ${hash('sha1', canonicalizeUrl(url, { keepFragments: true }))}`;
}

/** What is searched of an item. `earlier` is what other items of the same page gave for this URL. */
export function toDocument(item: Item, url: string, source: string, earlier?: SearchDocument): SearchDocument {
  const { title, name, headings, description, ...rest } = item;
  delete rest.url;
  // The site spider's other fields describe the page, and are not its words.
  const fields = 'text' in item && 'lastModified' in item ? item.text : [title === undefined ? [] : name, rest];
  const own = textsIn(title ?? name).join(' ');
  const address = addressOf(url);
  const join = (part: keyof typeof MOST_CHARACTERS, ...values: unknown[]): string =>
    textsIn(values).join('\n').slice(0, MOST_CHARACTERS[part]).replaceAll('\0', ' ').toWellFormed();
  return {
    key: documentKey(url),
    source,
    url,
    port: portOf(address),
    folder: asFolder(address.pathname),
    title: earlier?.title || join('title', own),
    headings: join('headings', earlier?.headings, earlier?.title && own, headings),
    body: join('body', earlier?.body, description, fields),
  };
}

function textsIn(value: unknown, depth = 0): string[] {
  if (typeof value === 'string') return value === '' ? [] : [value];
  if (typeof value === 'number' || typeof value === 'bigint') return [String(value)];
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || depth > DEEPEST) return [];
  const members: unknown[] = value instanceof Map || value instanceof Set ? [...value.values()] : Object.values(value);
  return members.flatMap((member) => textsIn(member, depth + 1));
}
