/*
 * Locks on paths, shared between processes. They keep two crawls from damaging one output file, or one folder of items
 * that wait to be published or sent. Such a path is changed only under its lock.
 *
 * The lock of `dir/name` is the empty file `dir/.name.lock`. Node.js has no file locks, so SQLite takes the locks, and
 * the system releases them when the process ends, however it ends. SQLite's three levels of lock serve as follows:
 *
 * - EXCLUSIVE: the owner, who may overwrite, cut, move or remove the path.
 * - SHARED: one of several appenders. While there is an appender, nobody can become the owner.
 * - RESERVED: the write lock, which one appender at a time takes for the length of a write.
 *
 * The last holder removes the lock file. A process may therefore find that it has locked a file which is gone, so it
 * checks that the path still names the file that it opened.
 */
import { rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, TscrapyError } from '../errors/errors.js';
import { Database } from './database.js';
import { isLockConflict, tryTakeLock } from './file-lock.js';

/** `exclusive` is for the one owner of a path, and `shared` for one of several processes that append to it. */
export type LockMode = 'exclusive' | 'shared';

const LOCK_STATEMENTS: Record<LockMode, string> = {
  exclusive: 'PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE',
  shared: 'BEGIN; SELECT count(*) FROM sqlite_schema',
};

/** The write lock is held for one write, so only a frozen process holds it for this long. */
const WRITE_TIMEOUT_SECONDS = 60;

const lockFileOf = (path: string): string => join(dirname(path), `.${basename(path)}.lock`);

/** Returns the name of the file or folder that a lock file guards, or `undefined` if `name` is no lock file. */
export const lockedNameOf = (name: string): string | undefined => /^\.(.+)\.lock$/.exec(name)?.[1];

/** A lock on a file or folder, which need not exist. */
export class PathLock {
  /** A second connection takes the write lock, since ending a transaction on the first would release this lock. */
  private writeConnection: Database | undefined;
  private isReleased = false;

  private constructor(
    private readonly path: string,
    readonly mode: LockMode,
    /** The connection whose open transaction is the lock. */
    private readonly connection: Database,
  ) {}

  /**
   * Takes the lock, or returns `undefined` if it conflicts with another holder's. Two processes that try at the same
   * moment may both fail, so try a few times before reporting a conflict to the user.
   */
  static tryAcquire(path: string, mode: LockMode): PathLock | undefined {
    const lockFile = lockFileOf(path);
    for (;;) {
      createIfMissing(lockFile);
      const identityBefore = fileIdentity(lockFile);
      const connection = new Database(lockFile);
      try {
        connection.exec(LOCK_STATEMENTS[mode]);
      } catch (error) {
        connection.close();
        if (isLockConflict(error)) return undefined;
        const wasReplaced = fileIdentity(lockFile) !== identityBefore;
        if (wasReplaced) continue;
        throw error;
      }
      const isSameFile = identityBefore !== undefined && fileIdentity(lockFile) === identityBefore;
      if (isSameFile) return new PathLock(path, mode, connection);
      connection.close();
    }
  }

  /**
   * Runs `write` while no other holder is writing. `write` is synchronous, so that a busy event loop cannot keep the
   * lock held. After a timeout, the error's message is a clause that the caller puts after the file's name.
   */
  async withWriteLock<T>(write: () => T): Promise<T> {
    if (this.mode === 'exclusive') return write();
    const deadline = performance.now() + WRITE_TIMEOUT_SECONDS * 1000;
    while (!this.tryTakeWriteLock()) {
      if (performance.now() > deadline) {
        throw new TscrapyError(`another process has not finished a write to it in ${WRITE_TIMEOUT_SECONDS} s`);
      }
      await sleep(1);
    }
    try {
      return write();
    } finally {
      this.writeConnection!.exec('ROLLBACK');
    }
  }

  /** Releases the lock, and removes the lock file unless someone else still holds it. */
  release(): void {
    if (this.isReleased) return;
    this.isReleased = true;
    this.writeConnection?.close();
    if (this.mode === 'exclusive') {
      this.removeLockFile();
      return;
    }
    this.connection.close();
    // The user may have removed the folder.
    if (fileIdentity(lockFileOf(this.path)) === undefined) return;
    // Only the last holder can get the exclusive lock, whose release removes the file.
    PathLock.tryAcquire(this.path, 'exclusive')?.release();
  }

  private tryTakeWriteLock(): boolean {
    return tryTakeLock(() => {
      this.writeConnection ??= this.openWriteConnection();
      this.writeConnection.exec('BEGIN IMMEDIATE');
    });
  }

  private openWriteConnection(): Database {
    const connection = new Database(lockFileOf(this.path));
    try {
      connection.exec('PRAGMA journal_mode = MEMORY');
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  private removeLockFile(): void {
    // Windows cannot remove an open file. There the lock is released first, and the file stays if another has opened
    // it.
    const removesOpenFiles = process.platform !== 'win32';
    if (!removesOpenFiles) this.connection.close();
    try {
      rmSync(lockFileOf(this.path), { force: true });
    } catch (error) {
      // A lock file that stays does no harm.
      if (!['EBUSY', 'EPERM', 'EACCES'].includes(errorCode(error) ?? '')) throw error;
    } finally {
      if (removesOpenFiles) this.connection.close();
    }
  }
}

/**
 * Creates an empty file. It must not open an existing one, since closing any handle of a file ends all of this
 * process's locks on that file.
 */
function createIfMissing(file: string): void {
  try {
    writeFileSync(file, '', { flag: 'wx' });
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
  }
}

/** Returns a text that distinguishes a file from a later one of the same name, which may even get the same inode. */
function fileIdentity(file: string): string | undefined {
  const stats = statSync(file, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.ino} ${stats.ctimeNs}`;
}
