import type { Database, SqlValue } from '../../../base/storage/database.js';
import type { Match, Query } from './store.js';

/** Scoring costs time for each match, so a query that matches more pages than this has only some of them scored. */
const MOST_SCORED = 5000;
const SCORE = 'bm25(texts, 20, 5, 1)';
/** A title that is little more than the query is the page that was meant. */
const TITLE_SCORE = `${SCORE} / (SELECT max(title_words, 1) FROM documents WHERE id = texts.rowid)`;
const OF_SITE = 'FROM documents WHERE key >= ? AND key < ? AND port = coalesce(?, port) AND instr(folder, ?) = 1';
/** Up to this size, listing a site's pages is quicker than looking up each match. */
const SMALL_SITE = 15_000;

/** Pages whose title has all the words come first: BM25 alone gives no weight to a word that most pages have. */
export function searchTexts(db: Database, { phrases, site, limit }: Query): Match[] {
  const words = phrases.map((phrase) => `"${phrase}"`).join(' ');
  const values = site ? [site.range.from, site.range.to, site.port, site.folder] : [];
  const inSite = site ? siteTest(db, values) : '';
  const rank = (match: string, score: string): { ids: number[]; partial: boolean } => {
    const scored = `SELECT rowid AS id, ${score} AS score FROM texts WHERE texts MATCH ? ${inSite}`;
    const sql = `SELECT id, count(*) OVER () AS total FROM (${scored} LIMIT ${MOST_SCORED}) ORDER BY score, id LIMIT ?`;
    const rows = db.all<{ id: number; total: number }>(sql, match, ...values, BigInt(limit));
    return { ids: rows.map(({ id }) => id), partial: rows[0]?.total === MOST_SCORED };
  };
  const best = rank(`title : (${words})`, TITLE_SCORE).ids;
  if (best.length < limit) {
    const anywhere = rank(words, SCORE);
    // Where not all were scored, those that have the words in a heading must not be missed.
    if (anywhere.partial) best.push(...rank(`{title headings} : (${words})`, SCORE).ids);
    best.push(...anywhere.ids);
  }
  const read = 'SELECT url, title, body FROM documents JOIN texts ON texts.rowid = id WHERE id = ?';
  return [...new Set(best)].slice(0, limit).flatMap((id) => db.all<Match>(read, id));
}

function siteTest(db: Database, values: SqlValue[]): string {
  const isLarge = db.all(`SELECT 1 ${OF_SITE} LIMIT 1 OFFSET ${SMALL_SITE}`, ...values).length > 0;
  // The plus keeps SQLite from running the full-text query anew for each page of the site.
  return isLarge ? `AND EXISTS (SELECT 1 ${OF_SITE} AND id = texts.rowid)` : `AND +rowid IN (SELECT id ${OF_SITE})`;
}
