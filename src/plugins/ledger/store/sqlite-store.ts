/* eslint-disable @typescript-eslint/require-await -- the interface is asynchronous, and SQLite is not */
import type { Database, SqlValue } from '../../../base/storage/database.js';
import type { KeyRange } from '../../../http/url/site.js';
import { openFile } from './sqlite-file.js';
import { searchTexts } from './sqlite-search.js';
import { ENTRY_COLUMNS, entrySql } from './store.js';
import type { SiteStoreChanges, LedgerEntry, SearchMatch, SearchQuery, SearchDocument, SiteStore } from './store.js';
import { wordsOf } from './words.js';

const INSERT_ENTRY = `INSERT INTO pages (${entrySql.columns}) VALUES (${ENTRY_COLUMNS.map(() => '?').join()})`;
const SELECT_ENTRIES = `SELECT ${entrySql.fields} FROM pages WHERE spider = ?`;

/**
 * The site store in one SQLite file: the ledger, and a search index that uses FTS5. The ledger is the record of known
 * pages for recrawls, with an entry for each page. The index has a document for each URL, whose `source` is the page
 * that produced it. `SiteStore` documents the methods.
 */
export class SqliteSiteStore implements SiteStore {
  private hasWritten = false;

  private constructor(private readonly db: Database) {}

  static async open(path: string, create: boolean): Promise<SqliteSiteStore> {
    return new SqliteSiteStore(await openFile(path, create));
  }

  async find(spider: string, key: string): Promise<LedgerEntry | undefined> {
    return this.db.all<LedgerEntry>(`${SELECT_ENTRIES} AND key = ?`, spider, key)[0];
  }

  async scan(spider: string, { from, to }: KeyRange, limit: number): Promise<LedgerEntry[]> {
    return this.db.all(`${SELECT_ENTRIES} AND key >= ? AND key < ? ORDER BY key LIMIT ?`, spider, from, to, limit);
  }

  async write({ documents, pruned, found, fetched }: SiteStoreChanges): Promise<void> {
    const { db } = this;
    const valuesOf = (entry: LedgerEntry): SqlValue[] => ENTRY_COLUMNS.map(([field]) => entry[field]);
    this.hasWritten = true;
    db.transaction(() => {
      for (const document of documents) this.upsertDocument(document);
      for (const { source, keep } of pruned) this.prune(source, new Set(keep));
      // A page that was merely `found` through a link must not overwrite the entry of an earlier fetch.
      for (const entry of found) db.run(`${INSERT_ENTRY} ON CONFLICT DO NOTHING`, ...valuesOf(entry));
      for (const entry of fetched) {
        db.run(`${INSERT_ENTRY} ON CONFLICT DO UPDATE SET ${entrySql.replace}`, ...valuesOf(entry));
      }
    });
  }

  async search(query: SearchQuery): Promise<SearchMatch[]> {
    return searchTexts(this.db, query);
  }

  async close(): Promise<void> {
    try {
      // libsql may keep the connection open after this call, and until it closes, the last writes would be only in the
      // write-ahead log.
      if (this.hasWritten) this.db.exec('PRAGMA busy_timeout = 200; PRAGMA wal_checkpoint(TRUNCATE)');
    } finally {
      this.db.close();
    }
  }

  private upsertDocument({ key, source, url, port, folder, title, headings, body }: SearchDocument): void {
    const [row] = this.db.all<{ id: number }>(
      `INSERT INTO documents (key, source, url, port, folder, title_words) VALUES (?, ?, ?, ?, ?, ?)
       ON CONFLICT DO UPDATE SET source = excluded.source, url = excluded.url, title_words = excluded.title_words
       RETURNING id`,
      ...[key, source, url, port, folder, wordsOf(title).length],
    );
    const insert = 'INSERT OR REPLACE INTO texts (rowid, title, headings, body) VALUES (?, ?, ?, ?)';
    // libsql binds a number as a float, and FTS5 takes only an integer as a rowid.
    this.db.run(insert, BigInt(row!.id), title, headings, body);
  }

  /** Removes the documents that came from the page `source`, except those whose keys are in `keep`. */
  private prune(source: string, keep: ReadonlySet<string>): void {
    const { db } = this;
    const documents = db.all<{ id: number; key: string }>('SELECT id, key FROM documents WHERE source = ?', source);
    for (const { id } of documents.filter(({ key }) => !keep.has(key))) {
      db.run('DELETE FROM texts WHERE rowid = ?', BigInt(id));
      db.run('DELETE FROM documents WHERE id = ?', id);
    }
  }
}
