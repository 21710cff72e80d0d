import { posix } from 'node:path';
import { mimes } from 'hono/utils/mime';

const UNKNOWN_TYPE = 'application/octet-stream';
/** A type and a subtype, and parameters in the characters that a signed header can hold. */
const MEDIA_TYPE = /^[\w.+-]+\/[\w.+-]+(?: *;[ -~]*)?$/;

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
  // Not the inner type with a Content-Encoding: browsers would then save plain text under a name that ends in .gz.
  gz: 'application/gzip',
};

const extensionOf = (key: string): string => posix.extname(key).slice(1).toLowerCase();

/** Whether the key ends in the extension of a built-in feed format. */
export const isFeedFile = (key: string): boolean => Object.hasOwn(FEED_TYPES, extensionOf(key));

/** The Content-Type of an object: the one that was stated if it is valid, or else that of the key's extension. */
export function contentTypeOf(key: string, stated: string | undefined): string {
  if (stated !== undefined && MEDIA_TYPE.test(stated)) return stated;
  const extension = extensionOf(key);
  if (Object.hasOwn(FEED_TYPES, extension)) return FEED_TYPES[extension]!;
  if (!Object.hasOwn(mimes, extension)) return UNKNOWN_TYPE;
  // Hono's table adds a charset to text, and an extension tells none.
  return mimes[extension]!.split(';')[0]!;
}
