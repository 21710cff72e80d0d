import { existsSync, mkdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { errorCode, toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { Database } from '../../base/storage/database.js';
import { isLockConflict, tryLock, type FileLock } from '../../base/storage/file-lock.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { Staging } from './staging.js';

const FORMAT = 2;
/** "tscr" */
const APPLICATION_ID = 0x74736372;
/** A larger file is not read whole at start-up. Damage in it is found when the crawl reaches it. */
const LARGEST_CHECKED = 64 * 1024 * 1024;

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

/** Format 2 adds dead letters, which are requests in the state `failed` or `aside`, and the probes of hosts. */
const UPGRADE_TO_FORMAT_2 = `
  ALTER TABLE requests ADD COLUMN failure TEXT;
  CREATE INDEX failed ON requests (id) WHERE state = 'failed';
  CREATE TABLE probes (host TEXT PRIMARY KEY, probes TEXT NOT NULL);
  PRAGMA user_version = 2;`;

const SCHEMA = FORMAT_1_SCHEMA + UPGRADE_TO_FORMAT_2;

/** A job's database, checked and locked for this process. */
export class JobFolder {
  private constructor(
    readonly db: Database,
    readonly staging: Staging,
    private readonly lock?: FileLock,
    private readonly path?: string,
  ) {}

  /** A job in a file that has no name, so that it goes with the process, however that ends. */
  static temporary(): JobFolder {
    const db = new Database('');
    db.exec(`PRAGMA temp_store = FILE; PRAGMA journal_mode = MEMORY; PRAGMA cache_size = -16000; ${SCHEMA}`);
    return new JobFolder(db, new Staging(''));
  }

  /** Makes the job if there is none. One that cannot be used is left as it is. */
  static open(folder: string, spider: string): JobFolder {
    const file = join(folder, 'job.sqlite');
    let lock: FileLock | undefined;
    let db: Database | undefined;
    try {
      if (existsSync(join(folder, 'requests.seen')) && !existsSync(file)) {
        throw new TscrapyError(
          `${folder} is a job of Scrapy's, whose pickled queue cannot be read. Name a new JOBDIR.`,
        );
      }
      // It will hold cookies, and the headers of requests.
      mkdirSync(dirname(folder), { recursive: true });
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      lock = tryLock(join(folder, 'lock'));
      if (!lock) throw inUse(folder);
      if (!existsSync(file)) create(folder, file, spider);
      // SQLite would take an empty file for a new database, and discard the log beside it.
      if (statSync(file).size === 0) throw damaged(folder, 'job.sqlite is empty');
      db = new Database(file);
      const format = check(db, folder, spider, statSync(file).size <= LARGEST_CHECKED);
      db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -16000');
      if (format === 1) db.exec(`BEGIN IMMEDIATE; ${UPGRADE_TO_FORMAT_2} COMMIT`);
      return new JobFolder(db, new Staging(join(folder, 'staged.tmp')), lock, resolve(folder));
    } catch (error) {
      db?.close();
      lock?.close();
      throw jobError(folder, error);
    }
  }

  /** Waits until every commit so far is on the disk. SQLite could do that only by blocking the process. */
  async sync(): Promise<void> {
    if (this.path === undefined) return;
    try {
      const log = await open(join(this.path, 'job.sqlite-wal'), 'r+');
      await log.datasync().finally(() => log.close());
    } catch (error) {
      throw jobError(this.path, error);
    }
  }

  close(): void {
    this.staging.close();
    this.db.close();
    this.lock?.close();
  }
}

/** Throws unless `folder` holds a job. */
export function requireJob(folder: string): void {
  if (existsSync(join(folder, 'job.sqlite'))) return;
  throw new UsageError(`There is no job in ${folder}. Name the JOBDIR that the crawl was run with.`);
}

/** Opens a job's database for reading. It takes no lock and changes nothing, so a crawl may be running. */
export function openForReading(folder: string, spider: string): Database {
  requireJob(folder);
  let db: Database | undefined;
  try {
    db = new Database(join(folder, 'job.sqlite'));
    db.exec('PRAGMA query_only = ON; PRAGMA busy_timeout = 5000');
    check(db, folder, spider, false);
    return db;
  } catch (error) {
    db?.close();
    throw jobError(folder, error);
  }
}

/** The file gets its name only when it is whole, so a kill leaves no half-made job. */
function create(folder: string, file: string, spider: string): void {
  if (existsSync(`${file}-wal`)) throw damaged(folder, 'job.sqlite is missing');
  const draft = `${file}.new`;
  rmSync(draft, { force: true });
  const db = new Database(draft, { secret: true });
  try {
    const name = `CAST(x'${Buffer.from(JSON.stringify(spider)).toString('hex')}' AS TEXT)`;
    db.exec(`PRAGMA journal_mode = OFF; BEGIN; ${SCHEMA} INSERT INTO job VALUES ('spider', ${name}); COMMIT`);
  } finally {
    db.close();
  }
  renameSync(draft, file);
}

/** Refuses a job that this spider cannot use, and returns its format. */
function check(db: Database, folder: string, spider: string, whole: boolean): number {
  const pragma = (name: string): unknown => db.all<Record<string, unknown>>(`PRAGMA ${name}`)[0]?.[name];
  if (pragma('application_id') !== APPLICATION_ID) throw damaged(folder, "job.sqlite is not a job of tscrapy's");
  const format = Number(pragma('user_version'));
  checkFormat(format, FORMAT, `The job in ${folder}`);
  const verdict = whole ? pragma('quick_check') : 'ok';
  if (verdict !== 'ok') throw damaged(folder, String(verdict).replace(/\s+/g, ' '));
  const owner = db.all<{ value: string }>("SELECT value FROM job WHERE name = 'spider'")[0]?.value;
  if (owner !== JSON.stringify(spider)) {
    throw new TscrapyError(`The job in ${folder} belongs to spider ${owner}, not "${spider}". Name another JOBDIR.`);
  }
  return format;
}

function damaged(folder: string, detail: string, cause?: unknown): TscrapyError {
  const advice = 'Restore the folder from a copy, or name a new JOBDIR to start again.';
  return new TscrapyError(`The job in ${folder} is damaged (${detail}). ${advice}`, { cause });
}

const inUse = (folder: string, cause?: unknown): TscrapyError =>
  new TscrapyError(`The job in ${folder} is in use by another crawl. Wait for that one, or stop it.`, { cause });

/** Puts an error of SQLite's or the system's in words. */
export function jobError(folder: string, cause: unknown): TscrapyError {
  if (cause instanceof TscrapyError) return cause;
  const code = errorCode(cause) ?? '';
  const { message } = toError(cause);
  if (isLockConflict(cause)) return inUse(folder, cause);
  if (
    /^SQLITE_(?:CORRUPT|NOTADB)/.test(code) ||
    /malformed|no such table/.test(message) ||
    cause instanceof SyntaxError
  ) {
    return damaged(folder, message, cause);
  }
  if (/^(?:SQLITE_(?:FULL|IOERR)|ENOSPC|EDQUOT)/.test(code)) {
    const problem = code.includes('IOERR') ? `its disk is full or failing (${code})` : 'its disk is full';
    const advice = 'All that was committed is kept: make room, and run the command again.';
    return new TscrapyError(`Cannot write to the job in ${folder}: ${problem}. ${advice}`, { cause });
  }
  return new TscrapyError(`Cannot use the job in ${folder}: ${message}.`, { cause });
}
