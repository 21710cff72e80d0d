import { hash } from 'node:crypto';
import { canonicalizeUrl } from '../../http/url/canonical-url.js';
import { asFolder, hostKey, portOf } from '../../http/url/site.js';
import { addressOf } from '../../http/url/url.js';
import type { Item } from '../../items/item.js';
import type { SearchDocument } from '../ledger/store/store.js';

const MAX_CHARACTERS = { title: 500, headings: 40_000, body: 1_000_000 };
/** Text that is nested deeper than this in an item is not indexed. */
const MAX_DEPTH = 8;

/** Returns the key of a URL's document. It starts with the reversed host name, so that a site is a range of keys. */
export function documentKey(url: string): string {
  return `${hostKey(addressOf(url).hostname)} ${hash('sha1', canonicalizeUrl(url, { keepFragments: true }))}`;
}

/**
 * Turns an item into the search index's document for `url`. `source` identifies the page that has produced the item.
 * `earlier` is the document from that page's earlier items for the same URL, to which this item's text is added.
 *
 * A search by site filters on `key`, `port` and `folder`, which is the URL's path with a trailing slash.
 */
export function toDocument(item: Item, url: string, source: string, earlier?: SearchDocument): SearchDocument {
  const { title, name, headings, description, ...otherFields } = item;
  delete otherFields.url;
  // In an item of the site spider only `text` is content. Its other fields describe the page.
  const isSiteSpiderItem = 'text' in item && 'lastModified' in item;
  const nameUnlessTitle = title === undefined ? [] : name;
  const content = isSiteSpiderItem ? item.text : [nameUnlessTitle, otherFields];
  const itemTitle = textsIn(title ?? name).join(' ');
  // The first title stays the document's, and later ones count as headings.
  const extraHeading = earlier?.title ? itemTitle : '';
  const address = addressOf(url);
  return {
    key: documentKey(url),
    source,
    url,
    port: portOf(address),
    folder: asFolder(address.pathname),
    title: earlier?.title || joinTexts([itemTitle], MAX_CHARACTERS.title),
    headings: joinTexts([earlier?.headings, extraHeading, headings], MAX_CHARACTERS.headings),
    body: joinTexts([earlier?.body, description, content], MAX_CHARACTERS.body),
  };
}

/** Joins all text in `values`, without the NULs and lone surrogates that the databases cannot store. */
function joinTexts(values: unknown[], maxLength: number): string {
  return textsIn(values).join('\n').slice(0, maxLength).replaceAll('\0', ' ').toWellFormed();
}

/** Returns the strings and numbers in a value and its members. Binary data is skipped. */
function textsIn(value: unknown, depth = 0): string[] {
  if (typeof value === 'string') return value === '' ? [] : [value];
  if (typeof value === 'number' || typeof value === 'bigint') return [String(value)];
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || depth > MAX_DEPTH) return [];
  const members: unknown[] = value instanceof Map || value instanceof Set ? [...value.values()] : Object.values(value);
  return members.flatMap((member) => textsIn(member, depth + 1));
}
