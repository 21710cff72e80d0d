import { errorCode } from '../errors/errors.js';
import { Database } from './database.js';

export type FileLock = Pick<Database, 'close'>;

/** Whether SQLite has failed because another connection holds a lock. */
export const isLockConflict = (error: unknown): boolean => /^SQLITE_(?:BUSY|LOCKED)/.test(errorCode(error) ?? '');

/** Takes a lock that the system ends with the process, however that ends. Gives nothing if another has it. */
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
