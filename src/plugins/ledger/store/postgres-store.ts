import { setTimeout as sleep } from 'node:timers/promises';
import type { ClientBase, Pool } from 'pg';
import { errorCode, toError } from '../../../base/errors/errors.js';
import type { KeyRange } from '../../../http/url/site.js';
import { openPool } from './postgres-pool.js';
import { prepareTables } from './postgres-schema.js';
import { searchDocuments } from './postgres-search.js';
import { ENTRY_COLUMNS, entrySql } from './store.js';
import type { Changes, LedgerEntry, Match, Query, SiteStore } from './store.js';
import { wordsOf } from './words.js';

/** Together they keep a page's words under the megabyte that a tsvector can hold. */
const MOST_BYTES = { title: 2_000, headings: 40_000, body: 350_000 };
/** Waits that outlast a restart of the server. */
const RETRY_WAITS_MS = [50, 200, 1000, 2000, 4000, 8000];
/** A lost connection, a server that stops or starts, and a deadlock. */
const PASSING = /^(?:08...|57P0[123]|40P01|53300|ECONNRESET|ECONNREFUSED|EPIPE|ETIMEDOUT)$/;

const SELECT = `SELECT ${entrySql.fields} FROM tscrapy_pages WHERE spider = $1`;
const INSERT = `INSERT INTO tscrapy_pages (${entrySql.columns}) SELECT * FROM jsonb_to_recordset($1)
  AS given (${ENTRY_COLUMNS.map(([field, , type]) => `"${field}" ${type}`).join()}) ON CONFLICT (spider, key)`;
const PUT = `INSERT INTO tscrapy_documents
  SELECT key, source, url, port, folder, title, body, a, a || b, setweight(a, 'A') || setweight(b, 'B') || c
  FROM jsonb_to_recordset($1) AS given
      (key text, source text, url text, port integer, folder text, title text, body text, words text[]),
    to_tsvector('tscrapy_words', words[1]) a, to_tsvector('tscrapy_words', words[2]) b,
    to_tsvector('tscrapy_words', words[3]) c
  ON CONFLICT (key) DO UPDATE SET (source, url, title, body, title_words, heading_words, words) = (excluded.source,
    excluded.url, excluded.title, excluded.body, excluded.title_words, excluded.heading_words, excluded.words)`;
const PRUNE = `DELETE FROM tscrapy_documents d USING jsonb_to_recordset($1) AS given (source text, keep text[])
  WHERE d.source = given.source AND d.key <> ALL (keep)`;

/** The ledger and the index in PostgreSQL, with its own text search. */
export class PostgresStore implements SiteStore {
  private constructor(private readonly pool: Pool) {}

  static async open(url: string, create: boolean): Promise<PostgresStore> {
    const pool = await openPool(url);
    try {
      await withClient(pool, (client) => prepareTables(client, create));
    } catch (error) {
      await pool.end();
      throw error;
    }
    return new PostgresStore(pool);
  }

  async find(spider: string, key: string): Promise<LedgerEntry | undefined> {
    return (await this.query<LedgerEntry>(`${SELECT} AND key = $2`, spider, key))[0];
  }

  scan(spider: string, { from, to }: KeyRange, limit: number): Promise<LedgerEntry[]> {
    return this.query(`${SELECT} AND key >= $2 AND key < $3 ORDER BY key LIMIT $4`, spider, from, to, limit);
  }

  /** Each statement commits alone, so that no worker holds a lock while it waits for the network. */
  async write({ documents, pruned, found, fetched }: Changes): Promise<void> {
    const run = async (sql: string, rows: readonly object[]): Promise<unknown> =>
      rows.length > 0 && this.query(sql, JSON.stringify(rows, storable));
    // Split here, since PostgreSQL's parser would keep `postgresql.conf` or `and/or` as one word.
    const split = documents.map((document) => ({
      ...document,
      words: (['title', 'headings', 'body'] as const).map((part) =>
        Buffer.from(wordsOf(document[part]).join(' ')).toString('utf8', 0, MOST_BYTES[part]),
      ),
    }));
    await run(PUT, split);
    await run(PRUNE, pruned);
    await run(`${INSERT} DO NOTHING`, found);
    await run(`${INSERT} DO UPDATE SET ${entrySql.replace}`, fetched);
  }

  search(query: Query): Promise<Match[]> {
    return retrying(() => withClient(this.pool, (client) => searchDocuments(client, query)));
  }

  close(): Promise<void> {
    return this.pool.end();
  }

  private async query<Row extends object>(sql: string, ...values: unknown[]): Promise<Row[]> {
    return (await retrying(() => this.pool.query<Row>(sql, values))).rows;
  }
}

async function retrying<T>(work: () => Promise<T>): Promise<T> {
  for (let tries = 0; ; tries++) {
    try {
      return await work();
    } catch (error) {
      const passing = PASSING.test(errorCode(error) ?? '') || /^Connection terminated/.test(toError(error).message);
      if (!passing || tries === RETRY_WAITS_MS.length) throw error;
      await sleep(RETRY_WAITS_MS[tries]);
    }
  }
}

/** After a failure the connection is ended, which also rolls back what was begun. */
async function withClient<T>(pool: Pool, work: (client: ClientBase) => Promise<T>): Promise<T> {
  const client = await pool.connect();
  let failed = true;
  try {
    const result = await work(client);
    failed = false;
    return result;
  } finally {
    client.release(failed);
  }
}

/** PostgreSQL's text holds neither NUL nor half of a surrogate pair. */
const storable = (_name: string, value: unknown): unknown =>
  typeof value === 'string' ? value.toWellFormed().replaceAll('\0', '') : value;
