// The folder that JOBDIR names. It contains `job.sqlite` with the whole crawl, `lock`, which the running crawl holds,
// and `staged.tmp` with the output of requests that are still running.
import { existsSync, mkdirSync, rmSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { errorCode, toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { writeAtomicallySync } from '../../base/storage/atomic-file.js';
import { Database } from '../../base/storage/database.js';
import { isLockConflict, tryLock, type FileLock } from '../../base/storage/file-lock.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { StagingArea } from './staging.js';

/** The version of the tables in `job.sqlite`. An older database is upgraded, and a newer one is refused. */
const FORMAT = 2;
/** "tscr" in ASCII. It distinguishes `job.sqlite` from any other SQLite file. */
const APPLICATION_ID = 0x74736372;
/** A larger file is not checked for damage at start-up. Damage in it is found when the crawl reaches it. */
const MAX_CHECKED_BYTES = 64 * 1024 * 1024;

/**
 * The tables of version 1. `job` has named values such as the stats, `seen` the fingerprints of the duplicate filter,
 * `requests` the queue (see `queue-table.ts`), and `items` the items that wait for the feeds.
 */
const FORMAT_1_SCHEMA = `
  CREATE TABLE job (name TEXT PRIMARY KEY, value TEXT NOT NULL);
  CREATE TABLE seen (fingerprint BLOB PRIMARY KEY) WITHOUT ROWID;
  CREATE TABLE requests (
    id INTEGER PRIMARY KEY, state TEXT NOT NULL, host TEXT NOT NULL, priority REAL NOT NULL, place INTEGER NOT NULL,
    due INTEGER NOT NULL, seed INTEGER NOT NULL, deaths INTEGER NOT NULL DEFAULT 0, data TEXT NOT NULL
  );
  CREATE INDEX ready ON requests (host, priority DESC, place) WHERE state = 'ready';
  CREATE INDEX postponed ON requests (due) WHERE state = 'postponed';
  CREATE INDEX leased ON requests (id) WHERE state = 'leased';
  CREATE INDEX aside ON requests (id) WHERE state = 'aside';
  CREATE TABLE items (id INTEGER PRIMARY KEY AUTOINCREMENT, item TEXT NOT NULL);
  CREATE TABLE cookies (name TEXT PRIMARY KEY, change TEXT NOT NULL);
  CREATE TABLE pauses (host TEXT PRIMARY KEY, until INTEGER NOT NULL);
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = 1;`;

/**
 * Version 2 adds two things: dead letters, which are requests in the state `failed` or `aside` that are kept for a
 * retry, and probes, the requests that test whether a host is back after an outage.
 */
const UPGRADE_TO_FORMAT_2 = `
  ALTER TABLE requests ADD COLUMN failure TEXT;
  CREATE INDEX failed ON requests (id) WHERE state = 'failed';
  CREATE TABLE probes (host TEXT PRIMARY KEY, probes TEXT NOT NULL);
  PRAGMA user_version = 2;`;

/**
 * What page limits need: the pages that count against each host's limit, and an index of the requests that are over it.
 * A database of version 2 may lack both.
 */
const PAGE_LIMIT_SCHEMA = `
  CREATE TABLE IF NOT EXISTS pages (host TEXT, id TEXT, PRIMARY KEY (host, id)) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS over_limit ON requests (host) WHERE state = 'over limit';`;

const SCHEMA = FORMAT_1_SCHEMA + UPGRADE_TO_FORMAT_2 + PAGE_LIMIT_SCHEMA;

/** A job directory that is checked, open and locked for this process. */
export class JobDirectory {
  private constructor(
    readonly db: Database,
    readonly staging: StagingArea,
    private readonly lock?: FileLock,
    private readonly path?: string,
  ) {}

  /** Creates the same tables in a file without a name, which disappears when the process ends, however it ends. */
  static temporary(): JobDirectory {
    const db = new Database('');
    db.exec(`PRAGMA temp_store = FILE; PRAGMA journal_mode = MEMORY; PRAGMA cache_size = -16000; ${SCHEMA}`);
    return new JobDirectory(db, new StagingArea(''));
  }

  /** Opens the directory, and creates it if necessary. A directory that cannot be used is left unchanged. */
  static open(folder: string, spider: string): JobDirectory {
    const file = join(folder, 'job.sqlite');
    let lock: FileLock | undefined;
    let db: Database | undefined;
    try {
      // `requests.seen` is a file that Scrapy keeps in its own job directories.
      if (existsSync(join(folder, 'requests.seen')) && !existsSync(file)) {
        throw new TscrapyError(
          `${folder} is a job of Scrapy's, whose pickled queue cannot be read. Name a new JOBDIR.`,
        );
      }
      // Only the owner may read the directory, since it will contain cookies and the headers of requests.
      mkdirSync(dirname(folder), { recursive: true });
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      lock = tryLock(join(folder, 'lock'));
      if (!lock) throw inUseError(folder);
      if (!existsSync(file)) createDatabase(folder, file, spider);
      // SQLite would take an empty file for a new database, and discard the write-ahead log beside it.
      if (statSync(file).size === 0) throw damagedError(folder, 'job.sqlite is empty');
      db = new Database(file);
      const checksIntegrity = statSync(file).size <= MAX_CHECKED_BYTES;
      const format = checkDatabase(db, folder, spider, checksIntegrity);
      db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -16000');
      if (format === 1) db.exec(`BEGIN IMMEDIATE; ${UPGRADE_TO_FORMAT_2} COMMIT`);
      db.exec(PAGE_LIMIT_SCHEMA);
      return new JobDirectory(db, new StagingArea(join(folder, 'staged.tmp')), lock, resolve(folder));
    } catch (error) {
      db?.close();
      lock?.close();
      throw toJobDirectoryError(folder, error);
    }
  }

  /** Waits until every commit so far is on the disk. SQLite could do that only by blocking the process. */
  async sync(): Promise<void> {
    if (this.path === undefined) return;
    try {
      const log = await open(join(this.path, 'job.sqlite-wal'), 'r+');
      await log.datasync().finally(() => log.close());
    } catch (error) {
      throw toJobDirectoryError(this.path, error);
    }
  }

  close(): void {
    this.staging.close();
    this.db.close();
    this.lock?.close();
  }
}

/** Whether a crawl has been stored in `folder`. */
export function isJobDirectory(folder: string): boolean {
  return existsSync(join(folder, 'job.sqlite'));
}

/** Throws unless `folder` is an existing job directory. */
export function requireJobDirectory(folder: string): void {
  if (isJobDirectory(folder)) return;
  throw new UsageError(`There is no job in ${folder}. Name the JOBDIR that the crawl was run with.`);
}

/** Opens a job directory's database for reading. It takes no lock and changes nothing, so a crawl may be running. */
export function openForReading(folder: string, spider: string): Database {
  requireJobDirectory(folder);
  let db: Database | undefined;
  try {
    db = new Database(join(folder, 'job.sqlite'));
    db.exec('PRAGMA query_only = ON; PRAGMA busy_timeout = 5000');
    checkDatabase(db, folder, spider, false);
    return db;
  } catch (error) {
    db?.close();
    throw toJobDirectoryError(folder, error);
  }
}

/** Creates `job.sqlite` atomically, so that a kill leaves no half-made database. */
function createDatabase(folder: string, file: string, spider: string): void {
  // A write-ahead log without its database is what remains of an earlier crawl.
  if (existsSync(`${file}-wal`)) throw damagedError(folder, 'job.sqlite is missing');
  writeAtomicallySync({ target: file, tempPath: `${file}.new` }, (tempPath) => {
    rmSync(tempPath, { force: true });
    // `secret` makes the file readable by its owner only.
    const db = new Database(tempPath, { secret: true });
    try {
      // The name is a hex literal and not a parameter, because a prepared statement would keep the file open.
      const name = `CAST(x'${Buffer.from(JSON.stringify(spider)).toString('hex')}' AS TEXT)`;
      db.exec(`PRAGMA journal_mode = OFF; BEGIN; ${SCHEMA} INSERT INTO job VALUES ('spider', ${name}); COMMIT`);
    } finally {
      db.close();
    }
  });
}

/** Returns the database's format. Throws if the database is damaged, too new, or belongs to another spider. */
function checkDatabase(db: Database, folder: string, spider: string, checksIntegrity: boolean): number {
  const pragma = (name: string): unknown => db.all<Record<string, unknown>>(`PRAGMA ${name}`)[0]?.[name];
  if (pragma('application_id') !== APPLICATION_ID) throw damagedError(folder, "job.sqlite is not a job of tscrapy's");
  const format = Number(pragma('user_version'));
  checkFormat(format, FORMAT, `The job in ${folder}`);
  const integrity = checksIntegrity ? pragma('quick_check') : 'ok';
  if (integrity !== 'ok') throw damagedError(folder, String(integrity).replace(/\s+/g, ' '));
  const owner = db.all<{ value: string }>("SELECT value FROM job WHERE name = 'spider'")[0]?.value;
  if (owner !== JSON.stringify(spider)) {
    throw new TscrapyError(`The job in ${folder} belongs to spider ${owner}, not "${spider}". Name another JOBDIR.`);
  }
  return format;
}

function damagedError(folder: string, detail: string, cause?: unknown): TscrapyError {
  const advice = 'Restore the folder from a copy, or name a new JOBDIR to start again.';
  return new TscrapyError(`The job in ${folder} is damaged (${detail}). ${advice}`, { cause });
}

const inUseError = (folder: string, cause?: unknown): TscrapyError =>
  new TscrapyError(`The job in ${folder} is in use by another crawl. Wait for that one, or stop it.`, { cause });

/** Turns an error of SQLite or of the system into one that names the job directory and says what to do. */
export function toJobDirectoryError(folder: string, cause: unknown): TscrapyError {
  if (cause instanceof TscrapyError) return cause;
  const code = errorCode(cause) ?? '';
  const { message } = toError(cause);
  if (isLockConflict(cause)) return inUseError(folder, cause);
  const isDamaged =
    /^SQLITE_(?:CORRUPT|NOTADB)/.test(code) || /malformed|no such table/.test(message) || cause instanceof SyntaxError;
  if (isDamaged) return damagedError(folder, message, cause);
  if (/^(?:SQLITE_(?:FULL|IOERR)|ENOSPC|EDQUOT)/.test(code)) {
    const problem = code.includes('IOERR') ? `its disk is full or failing (${code})` : 'its disk is full';
    const advice = 'All that was committed is kept: make room, and run the command again.';
    return new TscrapyError(`Cannot write to the job in ${folder}: ${problem}. ${advice}`, { cause });
  }
  return new TscrapyError(`Cannot use the job in ${folder}: ${message}.`, { cause });
}
