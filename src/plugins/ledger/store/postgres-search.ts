// The full-text search of `tscrapy search` in PostgreSQL. `tscrapy_documents` has a row for each indexed URL, with a
// tsvector for its title, one for its title and headings, and one (`words`) for all its text. A key starts with the
// reversed host name, so a site is a range of keys, which a port and a folder (a path prefix) may narrow.

import type { ClientBase } from 'pg';
import type { SearchMatch, SearchQuery } from './store.js';

/** Scoring reads the words of each match, so only this many matches of a query are scored. */
const MAX_SCORED = 1000;
// The parameters of the ranking query are: $1 the words, $2 the limit, and for a site $3 and $4 its range of keys,
// $5 its port and $6 its folder.
const TS_QUERY = `to_tsquery('tscrapy_words', $1)`;
/** The weights are 0.05 for the body, 0.3 for headings and 1 for the title. The last argument penalizes long pages. */
const SCORE = `ts_rank('{0.05, 0, 0.3, 1}', words, ${TS_QUERY}, 1)`;
/** Favours short titles: a page whose title is little more than the query is probably the one that was meant. */
const TITLE_SCORE = `${SCORE} / greatest(length(title_words), 1)`;
const SITE_CONDITION = 'AND key >= $3 AND key < $4 AND ($5::integer IS NULL OR port = $5) AND starts_with(folder, $6)';
/**
 * The planner underestimates the cost of a text match, and would scan all pages in the hope of reaching the limit
 * early.
 */
const BEGIN_SEARCH = `BEGIN; SET LOCAL enable_seqscan = off; SET LOCAL max_parallel_workers_per_gather = 0; SET LOCAL jit = off`;

/**
 * Returns the best matches of a query in PostgreSQL. Pages whose title has all the words come first, and then pages
 * that have them anywhere. sqlite-search.ts ranks in the same steps.
 */
export async function searchDocuments(
  client: ClientBase,
  { phrases, site, limit }: SearchQuery,
): Promise<SearchMatch[]> {
  // In a tsquery, `<->` means "followed by".
  const words = phrases.map((phrase) => `(${phrase.replaceAll(' ', ' <-> ')})`).join(' & ');
  const siteValues = site ? [site.range.from, site.range.to, site.port, site.folder] : [];
  const siteCondition = site ? SITE_CONDITION : '';

  /** Returns the best pages that have the words in `column`. `isPartial` says that not all matches were scored. */
  async function rank(column: string, score: string): Promise<{ keys: string[]; isPartial: boolean }> {
    const scored = `SELECT key, ${score} AS score FROM tscrapy_documents WHERE ${column} @@ ${TS_QUERY} ${siteCondition}`;
    const sql = `SELECT key, count(*) OVER () AS total FROM (${scored} LIMIT ${MAX_SCORED}) scored ORDER BY score DESC, key LIMIT $2`;
    const { rows } = await client.query<{ key: string; total: number }>(sql, [words, limit, ...siteValues]);
    return { keys: rows.map(({ key }) => key), isPartial: rows[0]?.total === MAX_SCORED };
  }

  await client.query(BEGIN_SEARCH);
  const { keys } = await rank('title_words', TITLE_SCORE);
  if (keys.length < limit) {
    const anywhere = await rank('words', SCORE);
    // If not all matches were scored, those that have the words in a heading must not be missed.
    if (anywhere.isPartial) {
      const inHeadings = await rank('heading_words', SCORE);
      keys.push(...inHeadings.keys);
    }
    keys.push(...anywhere.keys);
  }
  const bestKeys = [...new Set(keys)].slice(0, limit);
  const { rows } = await client.query<SearchMatch>(
    `SELECT url, title, body FROM unnest($1::text[]) WITH ORDINALITY AS best (key, place)
     JOIN tscrapy_documents USING (key) ORDER BY place`,
    [bestKeys],
  );
  await client.query('COMMIT');
  return rows;
}
