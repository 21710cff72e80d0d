import type { KeyRange, Site } from '../../../http/url/site.js';

/** The version of the tables. A store with a higher one is refused. */
export const FORMAT = 1;

/** What the ledger knows of one URL for one spider. Times are milliseconds since 1970. */
export interface LedgerEntry {
  readonly spider: string;
  /** The reversed host name, a space, and the request's fingerprint. */
  readonly key: string;
  readonly url: string;
  /** How to ask for it again, as JSON, if the request could be stored. */
  readonly request: string | null;
  /** Of the last answer that counted. A page that was found but never fetched has none. */
  readonly status: number | null;
  readonly fetchedAt: number | null;
  readonly changedAt: number | null;
  /** 0 is now, whatever the settings say. */
  readonly nextFetch: number;
  readonly lastModified: string | null;
  readonly etag: string | null;
  /** SHA-256 of the body. Only a page that is there has one. */
  readonly hash: string | null;
  readonly type: string | null;
  readonly length: number | null;
  /** What a sitemap last said of it. */
  readonly lastmod: string | null;
  /** The uses that this content has been put to, as a JSON list. */
  readonly tags: string;
  /** 1 if it gave an item under its own URL. */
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

/** The pieces of SQL that name those columns. */
export const entrySql = {
  columns: ENTRY_COLUMNS.map(([, column]) => column).join(),
  fields: ENTRY_COLUMNS.map(([field, column]) => `${column} AS "${field}"`).join(),
  replace: ENTRY_COLUMNS.slice(2)
    .map(([, column]) => `${column} = excluded.${column}`)
    .join(),
};

/** What the index holds of one URL. */
export interface SearchDocument {
  /** The reversed host name, a space, and a hash of the URL. */
  readonly key: string;
  /** Names the page that gave it. */
  readonly source: string;
  readonly url: string;
  readonly port: number;
  /** The URL's path, ending in a slash. */
  readonly folder: string;
  readonly title: string;
  readonly headings: string;
  readonly body: string;
}

/** Writes that take effect in this order. Each can be repeated without harm, and no list names a row twice. */
export interface Changes {
  readonly documents: readonly SearchDocument[];
  /** Sources whose documents go, but for those to keep. */
  readonly pruned: readonly { readonly source: string; readonly keep: readonly string[] }[];
  /** Entries to add, unless they are there. */
  readonly found: readonly LedgerEntry[];
  /** Entries to add or replace. */
  readonly fetched: readonly LedgerEntry[];
}

export interface Query {
  /** A match has every phrase. Each is lower-case words with spaces between them, and nothing else. */
  readonly phrases: readonly string[];
  readonly site: Site | undefined;
  readonly limit: number;
}

export type Match = Pick<SearchDocument, 'url' | 'title' | 'body'>;

/** The database behind the ledger and the search index. Several processes may use one at once. */
export interface SiteStore {
  find(spider: string, key: string): Promise<LedgerEntry | undefined>;
  /** The first entries of a range, in the order of their keys. */
  scan(spider: string, range: KeyRange, limit: number): Promise<LedgerEntry[]>;
  write(changes: Changes): Promise<void>;
  /** The best first. */
  search(query: Query): Promise<Match[]>;
  close(): Promise<void>;
}
