import type { ClientBase } from 'pg';
import type { Match, Query } from './store.js';

/** Scoring reads each match's words, so a query that matches more pages than this has only some of them scored. */
const MOST_SCORED = 1000;
const WANTED = `to_tsquery('tscrapy_words', $1)`;
const SCORE = `ts_rank('{0.05, 0, 0.3, 1}', words, ${WANTED}, 1)`;
/** A title that is little more than the query is the page that was meant. */
const TITLE_SCORE = `${SCORE} / greatest(length(title_words), 1)`;
const IN_SITE = 'AND key >= $3 AND key < $4 AND ($5::integer IS NULL OR port = $5) AND starts_with(folder, $6)';
// The planner takes a match for a cheap test, and would read every page's words in the hope of an early end.
const BEGIN = `BEGIN; SET LOCAL enable_seqscan = off; SET LOCAL max_parallel_workers_per_gather = 0; SET LOCAL jit = off`;

/** Ranks in the same steps as the search in SQLite: pages whose title has all the words come first. */
export async function searchDocuments(client: ClientBase, { phrases, site, limit }: Query): Promise<Match[]> {
  const words = phrases.map((phrase) => `(${phrase.replaceAll(' ', ' <-> ')})`).join(' & ');
  const values = [words, limit, ...(site ? [site.range.from, site.range.to, site.port, site.folder] : [])];
  const rank = async (column: string, score: string): Promise<{ keys: string[]; partial: boolean }> => {
    const scored = `SELECT key, ${score} AS score FROM tscrapy_documents WHERE ${column} @@ ${WANTED} ${site ? IN_SITE : ''}`;
    const sql = `SELECT key, count(*) OVER () AS total FROM (${scored} LIMIT ${MOST_SCORED}) scored ORDER BY score DESC, key LIMIT $2`;
    const { rows } = await client.query<{ key: string; total: number }>(sql, values);
    return { keys: rows.map(({ key }) => key), partial: rows[0]?.total === MOST_SCORED };
  };
  await client.query(BEGIN);
  let best = (await rank('title_words', TITLE_SCORE)).keys;
  if (best.length < limit) {
    const anywhere = await rank('words', SCORE);
    best = best.concat(anywhere.partial ? (await rank('heading_words', SCORE)).keys : [], anywhere.keys);
  }
  const { rows } = await client.query<Match>(
    `SELECT url, title, body FROM unnest($1::text[]) WITH ORDINALITY AS best (key, place)
     JOIN tscrapy_documents USING (key) ORDER BY place`,
    [[...new Set(best)].slice(0, limit)],
  );
  await client.query('COMMIT');
  return rows;
}
