import { posix } from 'node:path';
import { mimes } from 'hono/utils/mime';

const UNKNOWN_TYPE = 'application/octet-stream';
/** Matches a media type whose parameters are printable ASCII, which is all that a signed header can contain. */
const MEDIA_TYPE = /^[\w.+-]+\/[\w.+-]+(?: *;[ -~]*)?$/;

/** The media types of the feed formats, by file extension. */
const FEED_TYPES: Readonly<Record<string, string>> = {
  json: 'application/json',
  jsonl: 'application/x-ndjson',
  jsonlines: 'application/x-ndjson',
  jl: 'application/x-ndjson',
  ndjson: 'application/x-ndjson',
  csv: 'text/csv',
  tsv: 'text/tab-separated-values',
  xml: 'application/xml',
  sqlite: 'application/vnd.sqlite3',
  sqlite3: 'application/vnd.sqlite3',
  db: 'application/vnd.sqlite3',
  parquet: 'application/vnd.apache.parquet',
  // With the inner type and a Content-Encoding instead, browsers would save plain text under a name that ends in .gz.
  gz: 'application/gzip',
};

const extensionOf = (key: string): string => posix.extname(key).slice(1).toLowerCase();

/** Whether the key ends in the extension of a built-in feed format. */
export const isFeedFile = (key: string): boolean => Object.hasOwn(FEED_TYPES, extensionOf(key));

/**
 * Returns the Content-Type for an S3 object: `statedType` if it is valid, and otherwise that of the key's extension.
 */
export function contentTypeOf(key: string, statedType: string | undefined): string {
  if (statedType !== undefined && MEDIA_TYPE.test(statedType)) return statedType;
  const extension = extensionOf(key);
  if (Object.hasOwn(FEED_TYPES, extension)) return FEED_TYPES[extension]!;
  if (!Object.hasOwn(mimes, extension)) return UNKNOWN_TYPE;
  // Hono's table adds a charset to text types. It is removed, because an extension says nothing about the charset.
  return mimes[extension]!.split(';')[0]!;
}
