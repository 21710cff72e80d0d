// The full-text search of `tscrapy search` in SQLite. `documents` has a row for each indexed URL, and the FTS5 table
// `texts` has its title, headings and body under the same id. A key starts with the reversed host name, so a site is a
// range of keys, which a port and a folder (a path prefix) may narrow.

import type { Database, SqlValue } from '../../../base/storage/database.js';
import type { SearchMatch, SearchQuery } from './store.js';

/** Scoring takes time for each match, so only this many matches of a query are scored. */
const MAX_SCORED = 5000;
/** The weights are those of the title, the headings and the body. A lower score is better. */
const SCORE = 'bm25(texts, 20, 5, 1)';
/** Favours short titles: a page whose title is little more than the query is probably the one that was meant. */
const TITLE_SCORE = `${SCORE} / (SELECT max(title_words, 1) FROM documents WHERE id = texts.rowid)`;
/** Its parameters are the site's range of keys, its port and its folder. */
const FROM_SITE = 'FROM documents WHERE key >= ? AND key < ? AND port = coalesce(?, port) AND instr(folder, ?) = 1';
/** Up to this number of pages, listing a site's pages is quicker than looking up the site of each match. */
const MAX_SMALL_SITE_PAGES = 15_000;

/**
 * Returns the best matches of a query in SQLite's FTS5. Pages whose title has all the words come first, because BM25
 * alone gives no weight to a word that most pages have. Then come pages that have the words anywhere.
 */
export function searchTexts(db: Database, { phrases, site, limit }: SearchQuery): SearchMatch[] {
  const words = phrases.map((phrase) => `"${phrase}"`).join(' ');
  const siteValues = site ? [site.range.from, site.range.to, site.port, site.folder] : [];
  const siteCondition = site ? chooseSiteCondition(db, siteValues) : '';

  /** Returns the best pages for an FTS5 query. `isPartial` says that not all matches were scored. */
  function rank(ftsQuery: string, score: string): { ids: number[]; isPartial: boolean } {
    const scored = `SELECT rowid AS id, ${score} AS score FROM texts WHERE texts MATCH ? ${siteCondition}`;
    const sql = `SELECT id, count(*) OVER () AS total FROM (${scored} LIMIT ${MAX_SCORED}) ORDER BY score, id LIMIT ?`;
    const rows = db.all<{ id: number; total: number }>(sql, ftsQuery, ...siteValues, BigInt(limit));
    return { ids: rows.map(({ id }) => id), isPartial: rows[0]?.total === MAX_SCORED };
  }

  const { ids } = rank(`title : (${words})`, TITLE_SCORE);
  if (ids.length < limit) {
    const anywhere = rank(words, SCORE);
    // If not all matches were scored, those that have the words in a heading must not be missed.
    if (anywhere.isPartial) ids.push(...rank(`{title headings} : (${words})`, SCORE).ids);
    ids.push(...anywhere.ids);
  }
  const bestIds = [...new Set(ids)].slice(0, limit);
  const selectMatch = 'SELECT url, title, body FROM documents JOIN texts ON texts.rowid = id WHERE id = ?';
  return bestIds.flatMap((id) => db.all<SearchMatch>(selectMatch, id));
}

/** Returns the SQL that restricts matches to a site, in the form that is quicker for the site's size. */
function chooseSiteCondition(db: Database, siteValues: SqlValue[]): string {
  const isLarge = db.all(`SELECT 1 ${FROM_SITE} LIMIT 1 OFFSET ${MAX_SMALL_SITE_PAGES}`, ...siteValues).length > 0;
  if (isLarge) return `AND EXISTS (SELECT 1 ${FROM_SITE} AND id = texts.rowid)`;
  // The plus keeps SQLite from running the full-text query again for each page of the site.
  return `AND +rowid IN (SELECT id ${FROM_SITE})`;
}
