import { TscrapyError } from '../../base/errors/errors.js';
import { Database } from '../../base/storage/database.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { asClause } from '../../base/text/wording.js';
import type { Totals } from './totals.js';

/** The version of the file's schema. */
const FORMAT = 1;

const SCHEMA = `
  CREATE TABLE totals (id INTEGER PRIMARY KEY CHECK (id = 1), data TEXT NOT NULL);
  PRAGMA user_version = ${FORMAT};`;

/**
 * What one run of a job saves for the next run. This is stored as JSON, so the field names are part of the stored
 * format.
 */
export interface SavedTotals {
  readonly totals: Totals;
  /**
   * The number of the latest retry that has put the job's dead letters (failed requests and items) back in the crawl's
   * queue. Retries count from 1, and 0 means none.
   */
  readonly requeuedRetry: number;
  /** Whether a retry has subtracted the dead letters from `totals`, but may not have queued them yet. */
  readonly isRequeuePending: boolean;
}

/**
 * A job's `totals.sqlite`, whose one row has the job's counts. A job is a crawl that the service runs, and the file
 * carries its counts across restarts and retries. Only the process that has the job's lock opens the file.
 */
export class TotalsFile {
  private readonly db: Database;

  constructor(private readonly path: string) {
    // `secret` makes the file readable only by its owner.
    this.db = this.wrapErrors(() => new Database(path, { secret: true }));
    try {
      this.wrapErrors(() => this.prepare());
    } catch (error) {
      this.db.close();
      throw error;
    }
  }

  read(): SavedTotals | undefined {
    return this.wrapErrors(() => {
      const row = this.db.get<{ data: string }>('SELECT data FROM totals');
      return row && (JSON.parse(row.data) as SavedTotals);
    });
  }

  write(saved: SavedTotals): void {
    this.wrapErrors(() => this.db.run('INSERT OR REPLACE INTO totals VALUES (1, ?)', JSON.stringify(saved)));
  }

  /** Empties the write-ahead log first, which would otherwise take up megabytes in every job's folder. */
  close(): void {
    try {
      this.wrapErrors(() => this.db.exec('PRAGMA wal_checkpoint(TRUNCATE)'));
    } finally {
      this.db.close();
    }
  }

  private prepare(): void {
    this.db.exec('PRAGMA busy_timeout = 5000');
    const format = this.db.all<{ user_version: number }>('PRAGMA user_version')[0]!.user_version;
    checkFormat(format, FORMAT);
    this.db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL');
    // A new file has the version 0.
    if (format === 0) this.db.exec(`BEGIN; ${SCHEMA} COMMIT`);
  }

  /** Runs `operation`, and rethrows its error with a message that names the file. */
  private wrapErrors<T>(operation: () => T): T {
    try {
      return operation();
    } catch (cause) {
      throw new TscrapyError(`Cannot keep the job's counts in ${this.path}: ${asClause(cause)}.`, { cause });
    }
  }
}
