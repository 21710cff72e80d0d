// The site store is a SQLite or PostgreSQL database with two parts: the ledger, which records each known page for
// recrawls, and the search index. This file has the types that both databases share.
import type { KeyRange, Site } from '../../../http/url/site.js';

/** The version of the tables. A store with a higher one is refused. */
export const SITE_STORE_FORMAT = 1;

/** What the ledger knows of one URL for one spider. Times are milliseconds since 1970. */
export interface LedgerEntry {
  readonly spider: string;
  /** The reversed host name, a space, and the request's fingerprint. */
  readonly key: string;
  readonly url: string;
  /** The serialized request by which to fetch the page again, or `null` if the request could not be stored. */
  readonly request: string | null;
  /** The status of the last response that was not a temporary failure. It is `null` if the page was never fetched. */
  readonly status: number | null;
  readonly fetchedAt: number | null;
  /** When the content or the status last changed. */
  readonly changedAt: number | null;
  /** When the page becomes due, so that a recrawl fetches it again. 0 makes it due now, whatever the settings say. */
  readonly nextFetch: number;
  /** The headers Last-Modified and ETag, for conditional requests. */
  readonly lastModified: string | null;
  readonly etag: string | null;
  /**
   * The SHA-256 of the body. It is `null` if the page does not exist or was never fetched, and empty if the page must
   * count as changed whatever its content is.
   */
  readonly hash: string | null;
  /** The media type. */
  readonly type: string | null;
  /** The body's length in bytes. */
  readonly length: number | null;
  /** The `lastmod` that a sitemap last gave for the page. */
  readonly lastmod: string | null;
  /** A JSON list with a tag for each use that this content has been put to, such as the search index. */
  readonly tags: string;
  /** 1 if the page has produced an item under its own URL. */
  readonly hasItem: 0 | 1;
}

/** The fields of an entry with their columns. Both databases take these types. */
export const ENTRY_COLUMNS: readonly (readonly [field: keyof LedgerEntry, column: string, type: string])[] = [
  ['spider', 'spider', 'text'],
  ['key', 'key', 'text'],
  ['url', 'url', 'text'],
  ['request', 'request', 'text'],
  ['status', 'status', 'integer'],
  ['fetchedAt', 'fetched_at', 'bigint'],
  ['changedAt', 'changed_at', 'bigint'],
  ['nextFetch', 'next_fetch', 'bigint'],
  ['lastModified', 'last_modified', 'text'],
  ['etag', 'etag', 'text'],
  ['hash', 'hash', 'text'],
  ['type', 'type', 'text'],
  ['length', 'length', 'bigint'],
  ['lastmod', 'lastmod', 'text'],
  ['tags', 'tags', 'text'],
  ['hasItem', 'has_item', 'integer'],
];

/** The first columns, `spider` and `key`, are the primary key. */
const KEY_COLUMN_COUNT = 2;

/** Pieces of SQL that list those columns: for an INSERT, for a SELECT, and for the SET of an upsert. */
export const entrySql = {
  columns: ENTRY_COLUMNS.map(([, column]) => column).join(),
  fields: ENTRY_COLUMNS.map(([field, column]) => `${column} AS "${field}"`).join(),
  replace: ENTRY_COLUMNS.slice(KEY_COLUMN_COUNT)
    .map(([, column]) => `${column} = excluded.${column}`)
    .join(),
};

/** What the search index contains for one URL. */
export interface SearchDocument {
  /** The reversed host name, a space, and a hash of the URL. */
  readonly key: string;
  /** Identifies the page whose items the document was made from. */
  readonly source: string;
  readonly url: string;
  readonly port: number;
  /** The URL's path, ending in a slash. */
  readonly folder: string;
  readonly title: string;
  readonly headings: string;
  readonly body: string;
}

/**
 * Writes to a site store, which take effect in this order. Each can be repeated without harm, and no list names a row
 * twice.
 */
export interface SiteStoreChanges {
  readonly documents: readonly SearchDocument[];
  /** Pages whose documents are removed, except the documents whose keys are in `keep`. */
  readonly pruned: readonly { readonly source: string; readonly keep: readonly string[] }[];
  /** Entries of newly found pages. Each is added only if the ledger has no entry with its key. */
  readonly found: readonly LedgerEntry[];
  /** Entries of fetched pages, which replace any earlier ones. */
  readonly fetched: readonly LedgerEntry[];
}

/** A search of the index. */
export interface SearchQuery {
  /** A match has every phrase. Each is lower-case words with spaces between them, and nothing else. */
  readonly phrases: readonly string[];
  readonly site: Site | undefined;
  readonly limit: number;
}

/** A document that a search has found. */
export type SearchMatch = Pick<SearchDocument, 'url' | 'title' | 'body'>;

/** The database behind the ledger and the search index. Several processes may use one at once. */
export interface SiteStore {
  /** Returns the ledger's entry with this key. */
  find(spider: string, key: string): Promise<LedgerEntry | undefined>;
  /** Returns the first entries of a range, in the order of their keys. */
  scan(spider: string, range: KeyRange, limit: number): Promise<LedgerEntry[]>;
  write(changes: SiteStoreChanges): Promise<void>;
  /** Returns the matches, with the best first. */
  search(query: SearchQuery): Promise<SearchMatch[]>;
  close(): Promise<void>;
}
