import type { FeedExporter } from '../../api/components.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { toJson } from '../format.js';

/**
 * Matches the element names that every XML parser accepts: Latin-1 letters and `_`, and after the first character also
 * digits, `.` and `-`. A colon would need a namespace, and names that start with "xml" are reserved.
 */
const VALID_ELEMENT_NAME = /^(?!xml)[a-z_\xc0-\xd6\xd8-\xf6\xf8-\xff][\w.\xc0-\xd6\xd8-\xf6\xf8-\xff-]*$/i;
const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
const ILLEGAL_CHARACTERS = /[^\t\n\r\x20-\ufffd\u{10000}-\u{10ffff}]/gu;
/** A parser would read an unescaped carriage return as a line feed. */
const ESCAPED_IN_TEXT = /[&<>\r]/g;
/** In an attribute, a parser would read an unescaped tab or line break as a space. */
const ESCAPED_IN_ATTRIBUTE = /[&<>"\t\n\r]/g;
/** Captures the encoding in an XML declaration, such as `<?xml version="1.0" encoding="latin1"?>`. */
const DECLARED_ENCODING = /^\s*<\?xml[^>]*?encoding\s*=\s*["']([^"']+)/;

/**
 * Escapes text for an XML element or attribute. XML cannot represent most control characters, so they become U+FFFD.
 */
export function escapeXml(text: string, inAttribute = false): string {
  const legalText = text.toWellFormed().replace(ILLEGAL_CHARACTERS, '\ufffd');
  const pattern = inAttribute ? ESCAPED_IN_ATTRIBUTE : ESCAPED_IN_TEXT;
  return legalText.replace(pattern, (character) => ENTITIES[character] ?? `&#${character.charCodeAt(0)};`);
}

/** Returns the element for a field. A name that is not valid in XML is written as `<field name="…">`. */
function toElement(name: string, value: unknown): string {
  const isValidName = VALID_ELEMENT_NAME.test(name);
  const startTag = isValidName ? name : `field name="${escapeXml(name, true)}"`;
  const endTag = isValidName ? name : 'field';
  return value === null ? `<${startTag}/>` : `<${startTag}>${toContent(value)}</${endTag}>`;
}

function toContent(value: unknown): string {
  if (Array.isArray(value)) return value.map((member) => toElement('value', member)).join('');
  if (typeof value !== 'object' || value === null) return escapeXml(String(value));
  return Object.entries(value)
    .map(([name, field]) => toElement(name, field))
    .join('');
}

/** The XML format. It writes an `item` element for each item, and converts values such as dates as JSON does. */
export const xmlExporter: FeedExporter = {
  header: '<?xml version="1.0" encoding="utf-8"?>\n<items>\n',
  encode: (item) => `${toElement('item', JSON.parse(toJson(item)))}\n`,
  footer: '</items>\n',
};

/**
 * Throws if the start of an existing file declares an encoding other than UTF-8. The file may be all ASCII so far, but
 * parsers would read the appended items in the declared encoding. The message is a clause, which the caller puts after
 * the feed's name.
 */
export function checkXmlDeclaration(start: string): void {
  const declared = DECLARED_ENCODING.exec(start)?.[1];
  if (declared === undefined || /^utf-?8$/i.test(declared)) return;
  throw new TscrapyError(`it declares the encoding ${declared}. Feeds are UTF-8, so declare that to add to it`);
}
