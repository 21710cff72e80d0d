// Writes a file under a temporary name, flushes it to the disk and then renames it. A reader, or the next run after a
// crash, finds either the old file or the complete new one. The temporary file must be on the target's file system.
import { chmodSync, closeSync, fsyncSync, openSync, renameSync, rmSync } from 'node:fs';
import { chmod, open, rename, rm } from 'node:fs/promises';

export interface AtomicWrite {
  readonly target: string;
  /** Where the content is written first. No other writer may use this path meanwhile. */
  readonly tempPath: string;
  /** The exact permissions of the new file, whatever the umask. */
  readonly mode?: number;
}

/** Replaces `target` with the file that `write` creates at `tempPath`. If that fails, the temporary file is removed. */
export async function writeAtomically(file: AtomicWrite, write: (tempPath: string) => Promise<unknown>): Promise<void> {
  try {
    await write(file.tempPath);
    await flushAndRename(file);
  } catch (error) {
    // The error to report is that of the write, even if the clean-up fails for the same cause.
    await Promise.allSettled([rm(file.tempPath, { force: true })]);
    throw error;
  }
}

/** Replaces `target` with a temporary file that is already complete. */
export async function flushAndRename({ target, tempPath, mode }: AtomicWrite): Promise<void> {
  // Windows flushes only a file that is open for writing.
  const handle = await open(tempPath, 'r+');
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
  if (mode !== undefined) await chmod(tempPath, mode);
  await rename(tempPath, target);
}

/** The synchronous form of `writeAtomically`. */
export function writeAtomicallySync({ target, tempPath, mode }: AtomicWrite, write: (tempPath: string) => void): void {
  try {
    write(tempPath);
    flushSync(tempPath);
    if (mode !== undefined) chmodSync(tempPath, mode);
    renameSync(tempPath, target);
  } catch (error) {
    try {
      rmSync(tempPath, { force: true });
    } catch {
      // The error to report is that of the write, even if the clean-up fails for the same cause.
    }
    throw error;
  }
}

function flushSync(path: string): void {
  const descriptor = openSync(path, 'r+');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
