/*
 * The one rule of ownership for feeds, spools and outboxes: only a process that holds the lock of a path changes it.
 *
 * The lock of `dir/name` is the empty file `dir/.name.lock`. Node.js has no file locks, so SQLite takes them, and the
 * system ends them with the process, however that ends. SQLite's three levels of lock serve as follows:
 *
 * - EXCLUSIVE: the owner, who may overwrite, cut, move or remove the path.
 * - SHARED: one of several appenders. While there is one, nobody can become the owner.
 * - RESERVED: the appender whose turn it is to write.
 *
 * The last holder removes the lock file. A process may therefore find that it has locked a file which is gone, so it
 * checks that the path still names the file that it opened.
 */
import { rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, TscrapyError } from '../errors/errors.js';
import { Database } from './database.js';
import { isLockConflict } from './file-lock.js';

export type LockMode = 'exclusive' | 'shared';

const BEGIN: Record<LockMode, string> = {
  exclusive: 'PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE',
  shared: 'BEGIN; SELECT count(*) FROM sqlite_schema',
};

/** A turn lasts for one write, so only a process that is frozen holds it this long. */
const TURN_TIMEOUT_SECONDS = 60;

const lockFileOf = (path: string): string => join(dirname(path), `.${basename(path)}.lock`);

/** Returns the name of the file or folder that a lock file guards, or `undefined` if `name` is no lock file. */
export const lockedNameOf = (name: string): string | undefined => /^\.(.+)\.lock$/.exec(name)?.[1];

/** A hold on a file or folder, which need not exist. */
export class PathLock {
  /** A second connection takes the turns, since ending a transaction on the first would end the hold. */
  private turns: Database | undefined;
  private released = false;

  private constructor(
    private readonly path: string,
    readonly mode: LockMode,
    private readonly hold: Database,
  ) {}

  /**
   * Returns `undefined` if another holder is in the way. Two processes that try at the same moment may both fail, so
   * try a few times before telling a user.
   */
  static tryAcquire(path: string, mode: LockMode): PathLock | undefined {
    const lockFile = lockFileOf(path);
    for (;;) {
      createIfMissing(lockFile);
      const opened = identify(lockFile);
      const hold = new Database(lockFile);
      try {
        hold.exec(BEGIN[mode]);
      } catch (error) {
        hold.close();
        if (isLockConflict(error)) return undefined;
        if (identify(lockFile) === opened) throw error;
        continue;
      }
      if (opened !== undefined && identify(lockFile) === opened) return new PathLock(path, mode, hold);
      hold.close();
    }
  }

  /** Runs `write` while no other holder runs one. It is synchronous, so that a busy process keeps nobody waiting. */
  async takeTurn<T>(write: () => T): Promise<T> {
    if (this.mode === 'exclusive') return write();
    const deadline = performance.now() + TURN_TIMEOUT_SECONDS * 1000;
    while (!this.tryBeginTurn()) {
      if (performance.now() > deadline) {
        throw new TscrapyError(`another process has not finished a write to it in ${TURN_TIMEOUT_SECONDS} s`);
      }
      await sleep(1);
    }
    try {
      return write();
    } finally {
      this.turns!.exec('ROLLBACK');
    }
  }

  /** Ends the hold, and removes the lock file unless someone else still holds it. */
  release(): void {
    if (this.released) return;
    this.released = true;
    this.turns?.close();
    if (this.mode === 'exclusive') return this.removeLockFile();
    this.hold.close();
    // The user may have removed the folder.
    if (identify(lockFileOf(this.path)) !== undefined) PathLock.tryAcquire(this.path, 'exclusive')?.release();
  }

  private tryBeginTurn(): boolean {
    try {
      this.turns ??= this.connectForTurns();
      this.turns.exec('BEGIN IMMEDIATE');
      return true;
    } catch (error) {
      if (isLockConflict(error)) return false;
      throw error;
    }
  }

  private connectForTurns(): Database {
    const turns = new Database(lockFileOf(this.path));
    try {
      turns.exec('PRAGMA journal_mode = MEMORY');
      return turns;
    } catch (error) {
      turns.close();
      throw error;
    }
  }

  private removeLockFile(): void {
    // Windows removes no file that is open. There the file goes after the lock, and stays if another has opened it.
    const removesOpenFiles = process.platform !== 'win32';
    if (!removesOpenFiles) this.hold.close();
    try {
      rmSync(lockFileOf(this.path), { force: true });
    } catch (error) {
      // A lock file that stays does no harm.
      if (!['EBUSY', 'EPERM', 'EACCES'].includes(errorCode(error) ?? '')) throw error;
    } finally {
      if (removesOpenFiles) this.hold.close();
    }
  }
}

/** It must not open a file that exists: closing any handle of a file ends all of this process's locks on it. */
function createIfMissing(file: string): void {
  try {
    writeFileSync(file, '', { flag: 'wx' });
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
  }
}

/** Tells a file from a later one of the same name, which may even get the same inode. */
function identify(file: string): string | undefined {
  const found = statSync(file, { bigint: true, throwIfNoEntry: false });
  return found && `${found.ino} ${found.ctimeNs}`;
}
