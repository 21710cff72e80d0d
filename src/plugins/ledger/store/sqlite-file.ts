import { existsSync, mkdirSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, TscrapyError } from '../../../base/errors/errors.js';
import { Database } from '../../../base/storage/database.js';
import { checkFormat } from '../../../base/storage/stored-format.js';
import { ENTRY_COLUMNS, SITE_STORE_FORMAT } from './store.js';

/** "tsld" in ASCII. It distinguishes a site store from any other SQLite file, including that of a job directory. */
const APPLICATION_ID = 0x74736c64;
const BUSY_TIMEOUT_MS = 60_000;

// The texts are in a table of their own, so that the rows which a search by site reads are small.
const SCHEMA = `
  CREATE TABLE pages (
    ${ENTRY_COLUMNS.map(([, column, type]) => `${column} ${type}`).join(', ')},
    PRIMARY KEY (spider, key)
  );
  CREATE TABLE documents (
    id integer PRIMARY KEY, key text UNIQUE, source text, url text, port integer, folder text, title_words integer
  );
  CREATE INDEX documents_by_source ON documents (source);
  CREATE INDEX documents_by_site ON documents (key, port, folder);
  CREATE VIRTUAL TABLE texts USING fts5(title, headings, body, tokenize = 'porter unicode61 remove_diacritics 2');
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${SITE_STORE_FORMAT};`;

/**
 * Opens the SQLite file of a site store, the database of the ledger and the search index. With `create`, a new file
 * gets its tables. Any other program's file is refused unchanged. An error's message is a clause, which `openSiteStore`
 * puts after the store's name.
 */
export async function openFile(path: string, create: boolean): Promise<Database> {
  if (!create && !existsSync(path)) throw new TscrapyError('there is no such file. Make it with tscrapy crawl --index');
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) throw new TscrapyError('it is a folder. Name a file');
  if (create) mkdirSync(dirname(path), { recursive: true });
  // The path is made absolute, since SQLite gives some relative names, such as `:memory:`, a special meaning.
  const db = new Database(resolve(path));
  try {
    db.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}`);
    const needsTables = checkIsEmpty(db);
    if (needsTables && !create) throw new TscrapyError('it is empty. Fill it with tscrapy crawl --index');
    if (!create) return db;
    await useWriteAheadLog(db);
    if (needsTables) {
      db.transaction(() => {
        // Another process may have created the tables meanwhile.
        if (checkIsEmpty(db)) db.exec(SCHEMA);
      });
    }
    return db;
  } catch (error) {
    db.close();
    throw errorCode(error) === 'SQLITE_NOTADB' ? new TscrapyError('it is not a SQLite file. Name another') : error;
  }
}

/** Returns whether the database is empty. Throws if it is neither empty nor a site store that this tscrapy can read. */
function checkIsEmpty(db: Database): boolean {
  // This is one statement, so that it sees either all or none of what another process is creating.
  const [found] = db.all<{ id: number; format: number; tables: number }>(
    `SELECT application_id AS id, user_version AS format, (SELECT count(*) FROM sqlite_master) AS tables
     FROM pragma_application_id, pragma_user_version`,
  );
  const { id, format, tables } = found!;
  if (id === 0 && tables === 0) return true;
  if (id !== APPLICATION_ID) throw new TscrapyError('it is a database, but no ledger or index. Name another file');
  checkFormat(format, SITE_STORE_FORMAT);
  return false;
}

/**
 * Switches to WAL mode. That needs exclusive access to the file, and SQLite does not wait for it as `busy_timeout`
 * says, so the switch is retried here.
 */
async function useWriteAheadLog(db: Database): Promise<void> {
  const deadline = Date.now() + BUSY_TIMEOUT_MS;
  for (;;) {
    try {
      db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL');
      return;
    } catch (error) {
      if (!errorCode(error)?.startsWith('SQLITE_BUSY') || Date.now() > deadline) throw error;
    }
    // The wait is random, so that two processes do not collide again.
    await sleep(5 + Math.random() * 20);
  }
}
