import { setTimeout as sleep } from 'node:timers/promises';
import type { ClientBase, Pool } from 'pg';
import { errorCode, toError } from '../../../base/errors/errors.js';
import type { KeyRange } from '../../../http/url/site.js';
import { openPool } from './postgres-pool.js';
import { prepareTables } from './postgres-schema.js';
import { searchDocuments } from './postgres-search.js';
import { ENTRY_COLUMNS, entrySql } from './store.js';
import type { SiteStoreChanges, LedgerEntry, SearchMatch, SearchQuery, SearchDocument, SiteStore } from './store.js';
import { wordsOf } from './words.js';

/** These limits keep a page's words under the megabyte that a tsvector can hold. */
const MAX_INDEXED_BYTES = { title: 2_000, headings: 40_000, body: 350_000 };
/** The wait before each retry. Together they outlast a restart of the server. */
const RETRY_WAITS_MS = [50, 200, 1000, 2000, 4000, 8000];
/** A lost connection, a server that is stopping or starting, a deadlock, and too many connections. */
const TRANSIENT_ERROR_CODES = /^(?:08...|57P0[123]|40P01|53300|ECONNRESET|ECONNREFUSED|EPIPE|ETIMEDOUT)$/;

const SELECT_ENTRIES = `SELECT ${entrySql.fields} FROM tscrapy_pages WHERE spider = $1`;
// Each of the following statements takes all its rows as one JSON array.
const INSERT_ENTRIES = `INSERT INTO tscrapy_pages (${entrySql.columns}) SELECT * FROM jsonb_to_recordset($1)
  AS given (${ENTRY_COLUMNS.map(([field, , type]) => `"${field}" ${type}`).join()}) ON CONFLICT (spider, key)`;
/** `a`, `b` and `c` are the words of the title, the headings and the body. */
const UPSERT_DOCUMENTS = `INSERT INTO tscrapy_documents
  SELECT key, source, url, port, folder, title, body, a, a || b, setweight(a, 'A') || setweight(b, 'B') || c
  FROM jsonb_to_recordset($1) AS given
      (key text, source text, url text, port integer, folder text, title text, body text, words text[]),
    to_tsvector('tscrapy_words', words[1]) a, to_tsvector('tscrapy_words', words[2]) b,
    to_tsvector('tscrapy_words', words[3]) c
  ON CONFLICT (key) DO UPDATE SET (source, url, title, body, title_words, heading_words, words) = (excluded.source,
    excluded.url, excluded.title, excluded.body, excluded.title_words, excluded.heading_words, excluded.words)`;
const PRUNE_DOCUMENTS = `DELETE FROM tscrapy_documents d USING jsonb_to_recordset($1) AS given (source text, keep text[])
  WHERE d.source = given.source AND d.key <> ALL (keep)`;

/**
 * The site store in PostgreSQL: the ledger, and a search index that uses PostgreSQL's own text search. The ledger is
 * the record of known pages for recrawls, with an entry for each page. The index has a document for each URL.
 * `SiteStore` documents the methods.
 */
export class PostgresSiteStore implements SiteStore {
  private constructor(private readonly pool: Pool) {}

  static async open(url: string, create: boolean): Promise<PostgresSiteStore> {
    const pool = await openPool(url);
    try {
      await withClient(pool, (client) => prepareTables(client, create));
    } catch (error) {
      await pool.end();
      throw error;
    }
    return new PostgresSiteStore(pool);
  }

  async find(spider: string, key: string): Promise<LedgerEntry | undefined> {
    return (await this.query<LedgerEntry>(`${SELECT_ENTRIES} AND key = $2`, spider, key))[0];
  }

  scan(spider: string, { from, to }: KeyRange, limit: number): Promise<LedgerEntry[]> {
    return this.query(`${SELECT_ENTRIES} AND key >= $2 AND key < $3 ORDER BY key LIMIT $4`, spider, from, to, limit);
  }

  /**
   * Each statement commits alone, so that no worker holds a lock while it waits for the network. In order, they store
   * documents, remove those that a page (their `source`) no longer produces, add the entries of newly `found` pages,
   * and replace those of `fetched` ones. Entries come last, so that a failure in between leaves the page to be scraped
   * again.
   */
  async write({ documents, pruned, found, fetched }: SiteStoreChanges): Promise<void> {
    await this.writeRows(UPSERT_DOCUMENTS, documents.map(withWords));
    await this.writeRows(PRUNE_DOCUMENTS, pruned);
    await this.writeRows(`${INSERT_ENTRIES} DO NOTHING`, found);
    await this.writeRows(`${INSERT_ENTRIES} DO UPDATE SET ${entrySql.replace}`, fetched);
  }

  search(query: SearchQuery): Promise<SearchMatch[]> {
    return withRetries(() => withClient(this.pool, (client) => searchDocuments(client, query)));
  }

  close(): Promise<void> {
    return this.pool.end();
  }

  private async writeRows(sql: string, rows: readonly object[]): Promise<void> {
    if (rows.length > 0) await this.query(sql, JSON.stringify(rows, toStorable));
  }

  private async query<Row extends object>(sql: string, ...values: unknown[]): Promise<Row[]> {
    return (await withRetries(() => this.pool.query<Row>(sql, values))).rows;
  }
}

/**
 * Adds a document's words. They are split here, since PostgreSQL would keep `postgresql.conf` or `and/or` as one word.
 */
function withWords(document: SearchDocument): SearchDocument & { words: string[] } {
  const words = (['title', 'headings', 'body'] as const).map((part) => {
    const bytes = Buffer.from(wordsOf(document[part]).join(' '));
    return bytes.toString('utf8', 0, MAX_INDEXED_BYTES[part]);
  });
  return { ...document, words };
}

async function withRetries<T>(operation: () => Promise<T>): Promise<T> {
  for (let retries = 0; ; retries++) {
    try {
      return await operation();
    } catch (error) {
      const isTransient =
        TRANSIENT_ERROR_CODES.test(errorCode(error) ?? '') || /^Connection terminated/.test(toError(error).message);
      if (!isTransient || retries === RETRY_WAITS_MS.length) throw error;
      await sleep(RETRY_WAITS_MS[retries]);
    }
  }
}

/**
 * Runs `operation` on one connection. After a failure the connection is closed, which rolls back an open transaction.
 */
async function withClient<T>(pool: Pool, operation: (client: ClientBase) => Promise<T>): Promise<T> {
  const client = await pool.connect();
  let failed = true;
  try {
    const result = await operation(client);
    failed = false;
    return result;
  } finally {
    client.release(failed);
  }
}

/** A replacer for `JSON.stringify`. PostgreSQL's text can contain neither NUL nor a lone surrogate. */
const toStorable = (_name: string, value: unknown): unknown =>
  typeof value === 'string' ? value.toWellFormed().replaceAll('\0', '') : value;
