import type { FeedExporter } from '../../api/components.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { toJson } from '../format.js';

/** Names that every XML parser takes. A colon would need a namespace, and those that start with "xml" are reserved. */
const NAME = /^(?!xml)[a-z_\xc0-\xd6\xd8-\xf6\xf8-\xff][\w.\xc0-\xd6\xd8-\xf6\xf8-\xff-]*$/i;
const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

/** XML has no way to write most control characters, so they become U+FFFD. */
export function escapeXml(text: string, inAttribute = false): string {
  const writable = text.toWellFormed().replace(/[^\t\n\r\x20-\ufffd\u{10000}-\u{10ffff}]/gu, '\ufffd');
  // A parser would turn these into line feeds, and in an attribute into spaces.
  return writable.replace(
    inAttribute ? /[&<>"\t\n\r]/g : /[&<>\r]/g,
    (found) => ENTITIES[found] ?? `&#${found.charCodeAt(0)};`,
  );
}

function element(name: string, value: unknown): string {
  const [start, end] = NAME.test(name) ? [name, name] : [`field name="${escapeXml(name, true)}"`, 'field'];
  return value === null ? `<${start}/>` : `<${start}>${content(value)}</${end}>`;
}

function content(value: unknown): string {
  if (Array.isArray(value)) return value.map((member) => element('value', member)).join('');
  if (typeof value !== 'object' || value === null) return escapeXml(String(value));
  return Object.entries(value)
    .map(([name, field]) => element(name, field))
    .join('');
}

/** An `item` element for each item, whose values have the forms that they have in JSON. */
export const xmlExporter: FeedExporter = {
  header: '<?xml version="1.0" encoding="utf-8"?>\n<items>\n',
  encode: (item) => `${element('item', JSON.parse(toJson(item)))}\n`,
  footer: '</items>\n',
};

/** A file may be all ASCII so far and declare another encoding, in which parsers would read the items that are added. */
export function checkXmlDeclaration(start: string): void {
  const declared = /^\s*<\?xml[^>]*?encoding\s*=\s*["']([^"']+)/.exec(start)?.[1];
  if (declared === undefined || /^utf-?8$/i.test(declared)) return;
  throw new TscrapyError(`it declares the encoding ${declared}. Feeds are UTF-8, so declare that to add to it`);
}
