import type { ClientBase } from 'pg';
import { TscrapyError } from '../../../base/errors/errors.js';
import { checkFormat } from '../../../base/storage/stored-format.js';
import { ENTRY_COLUMNS, SITE_STORE_FORMAT } from './store.js';

/** The advisory lock that keeps two workers from creating the tables at once. The number is arbitrary. */
const CREATION_LOCK = 0x74736c64;

// - Keys are compared byte by byte (COLLATE "C"), since a range of keys has no meaning in a language's sort order.
// - The text search configuration stems as `english` does but has no stop words, to match SQLite.
// - A document's words are stored in its row if they fit (STORAGE MAIN), since ranking reads them for every match.
const SCHEMA = `
  CREATE TABLE tscrapy_format (version integer NOT NULL);
  INSERT INTO tscrapy_format VALUES (${SITE_STORE_FORMAT});
  CREATE TABLE tscrapy_pages (
    ${ENTRY_COLUMNS.map(([, column, type]) => `${column} ${type}${column === 'key' ? ' COLLATE "C"' : ''}`).join(', ')},
    PRIMARY KEY (spider, key)
  );
  CREATE TABLE tscrapy_documents (
    key text COLLATE "C" PRIMARY KEY, source text, url text, port integer, folder text,
    title text, body text, title_words tsvector, heading_words tsvector, words tsvector
  );
  ALTER TABLE tscrapy_documents ALTER words SET STORAGE MAIN, ALTER heading_words SET STORAGE MAIN;
  CREATE INDEX ON tscrapy_documents (source);
  CREATE INDEX ON tscrapy_documents USING gin (title_words);
  CREATE INDEX ON tscrapy_documents USING gin (heading_words);
  CREATE INDEX ON tscrapy_documents USING gin (words);
  DROP TEXT SEARCH CONFIGURATION IF EXISTS tscrapy_words;
  DROP TEXT SEARCH DICTIONARY IF EXISTS tscrapy_stems;
  CREATE TEXT SEARCH DICTIONARY tscrapy_stems (TEMPLATE = snowball, LANGUAGE = english);
  CREATE TEXT SEARCH CONFIGURATION tscrapy_words (COPY = simple);
  ALTER TEXT SEARCH CONFIGURATION tscrapy_words ALTER MAPPING FOR asciiword, word WITH tscrapy_stems;`;

/**
 * Checks the version of the tables of the site store, the database of the ledger and the search index. With `create`,
 * it creates them if they are missing. An error's message is a clause, which `openSiteStore` puts after the store's
 * name.
 */
export async function prepareTables(client: ClientBase, create: boolean): Promise<void> {
  await client.query(`BEGIN; SELECT pg_advisory_xact_lock(${CREATION_LOCK})`);
  const { rows } = await client.query<{ name: string }>(
    `SELECT relname AS name FROM pg_class
     WHERE relname IN ('tscrapy_format', 'tscrapy_pages', 'tscrapy_documents') AND pg_table_is_visible(oid)`,
  );
  if (rows.some(({ name }) => name === 'tscrapy_format')) {
    const formats = await client.query<{ version: number }>('SELECT version FROM tscrapy_format');
    checkFormat(formats.rows[0]?.version ?? SITE_STORE_FORMAT, SITE_STORE_FORMAT);
  } else if (rows[0]) {
    throw new TscrapyError(`it has a table ${rows[0].name} that tscrapy did not make. Name another database`);
  } else if (create) {
    const encoding = (await client.query<{ server_encoding: string }>('SHOW server_encoding')).rows[0]!.server_encoding;
    if (encoding !== 'UTF8') {
      throw new TscrapyError(`its encoding is ${encoding}. Make one with createdb -E UTF8 -T template0`);
    }
    await client.query(SCHEMA);
  } else {
    throw new TscrapyError('it has no index. Make one with tscrapy crawl --index');
  }
  await client.query('COMMIT');
}
