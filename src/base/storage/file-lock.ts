import { errorCode } from '../errors/errors.js';
import { Database } from './database.js';

/** A lock that is held until `close` is called. */
export type FileLock = Pick<Database, 'close'>;

/** Whether SQLite has failed because another connection holds a lock. */
export const isLockConflict = (error: unknown): boolean => /^SQLITE_(?:BUSY|LOCKED)/.test(errorCode(error) ?? '');

/** Runs `takeLock`, which takes a SQLite lock without waiting. Returns false if another connection holds that lock. */
export function tryTakeLock(takeLock: () => void): boolean {
  try {
    takeLock();
    return true;
  } catch (error) {
    if (isLockConflict(error)) return false;
    throw error;
  }
}

/**
 * Locks the file at `path`, or returns `undefined` if it is already locked. Node.js has no file locks, so SQLite takes
 * this one. The operating system releases it when the process ends, however it ends.
 */
export function tryLock(path: string): FileLock | undefined {
  const lock = new Database(path);
  try {
    lock.exec('PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE');
    return lock;
  } catch (error) {
    lock.close();
    if (isLockConflict(error)) return undefined;
    throw error;
  }
}
