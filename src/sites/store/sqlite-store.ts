/* eslint-disable @typescript-eslint/require-await -- the interface is asynchronous, and SQLite is not */
import type { Database, SqlValue } from '../../sqlite/database.js';
import type { KeyRange } from '../site.js';
import { openFile, transact } from './sqlite-file.js';
import { ENTRY_COLUMNS, entrySql } from './store.js';
import type { Changes, LedgerEntry, Match, Query, SearchDocument, SiteStore } from './store.js';

/** Scoring costs time for each match, so a query that matches more pages than this has only some of them scored. */
const MOST_SCORED = 5000;
/** BM25 levels off as a word repeats, so a title must weigh this much to beat a long text that is full of the word. */
const SCORE = 'bm25(texts, 40, 5, 1)';
const INSERT = `INSERT INTO pages (${entrySql.columns}) VALUES (${ENTRY_COLUMNS.map(() => '?').join()})`;
const SELECT = `SELECT ${entrySql.fields} FROM pages WHERE spider = ?`;

/** The ledger and the index in one SQLite file, with FTS5. */
export class SqliteStore implements SiteStore {
  private wrote = false;

  private constructor(private readonly db: Database) {}

  static async open(path: string, create: boolean): Promise<SqliteStore> {
    return new SqliteStore(await openFile(path, create));
  }

  async find(spider: string, key: string): Promise<LedgerEntry | undefined> {
    return this.db.all<LedgerEntry>(`${SELECT} AND key = ?`, spider, key)[0];
  }

  async scan(spider: string, { from, to }: KeyRange, limit: number): Promise<LedgerEntry[]> {
    return this.db.all(`${SELECT} AND key >= ? AND key < ? ORDER BY key LIMIT ?`, spider, from, to, limit);
  }

  async write({ documents, pruned, found, fetched }: Changes): Promise<void> {
    const { db } = this;
    const valuesOf = (entry: LedgerEntry): SqlValue[] => ENTRY_COLUMNS.map(([field]) => entry[field]);
    this.wrote = true;
    transact(db, () => {
      for (const document of documents) this.put(document);
      for (const { source, keep } of pruned) this.prune(source, new Set(keep));
      for (const entry of found) db.run(`${INSERT} ON CONFLICT DO NOTHING`, ...valuesOf(entry));
      for (const entry of fetched)
        db.run(`${INSERT} ON CONFLICT DO UPDATE SET ${entrySql.replace}`, ...valuesOf(entry));
    });
  }

  async search({ phrases, site, limit }: Query): Promise<Match[]> {
    const { db } = this;
    const anywhere = phrases.map((phrase) => `"${phrase}"`).join(' ');
    // The plus keeps SQLite from running the full-text query anew for each page of the site.
    const inSite = `AND +rowid IN (
      SELECT id FROM documents WHERE key >= ? AND key < ? AND port = coalesce(?, port) AND instr(folder, ?) = 1)`;
    const values = site ? [site.range.from, site.range.to, site.port, site.folder] : [];
    const score = (match: string): { id: number; score: number }[] =>
      db
        .all<{ id: number; score: number }>(
          `SELECT rowid AS id, ${SCORE} AS score FROM texts WHERE texts MATCH ? ${site ? inSite : ''} LIMIT ${MOST_SCORED}`,
          match,
          ...values,
        )
        .sort((a, b) => a.score - b.score);
    const some = score(anywhere);
    // Where not all were scored, those that have the words in a weighty place must not be missed.
    const weighty = some.length < MOST_SCORED ? [] : score(`{title headings} : (${anywhere})`);
    const titled = weighty.length < MOST_SCORED ? [] : score(`title : (${anywhere})`);
    const best = [...new Set([...titled, ...weighty, ...some].map(({ id }) => id))].slice(0, limit);
    const read = 'SELECT url, title, body FROM documents JOIN texts ON texts.rowid = id WHERE id = ?';
    return best.flatMap((id) => db.all<Match>(read, id));
  }

  async close(): Promise<void> {
    try {
      // The connection may outlive this call, and until it ends the file alone would lack the last writes.
      if (this.wrote) this.db.exec('PRAGMA wal_checkpoint(PASSIVE)');
    } finally {
      this.db.close();
    }
  }

  private put({ key, source, url, port, folder, title, headings, body }: SearchDocument): void {
    const [row] = this.db.all<{ id: number }>(
      `INSERT INTO documents (key, source, url, port, folder) VALUES (?, ?, ?, ?, ?)
       ON CONFLICT DO UPDATE SET source = excluded.source, url = excluded.url RETURNING id`,
      ...[key, source, url, port, folder],
    );
    const insert = 'INSERT OR REPLACE INTO texts (rowid, title, headings, body) VALUES (?, ?, ?, ?)';
    this.db.run(insert, BigInt(row!.id), title, headings, body);
  }

  private prune(source: string, keep: ReadonlySet<string>): void {
    const { db } = this;
    const given = db.all<{ id: number; key: string }>('SELECT id, key FROM documents WHERE source = ?', source);
    for (const { id } of given.filter(({ key }) => !keep.has(key))) {
      db.run('DELETE FROM texts WHERE rowid = ?', BigInt(id));
      db.run('DELETE FROM documents WHERE id = ?', id);
    }
  }
}
