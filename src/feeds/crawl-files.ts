import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import type { Opening, Scheduler } from '../api/scheduler/scheduler.js';
import { ignoreMissingFile } from '../base/storage/missing-file.js';

// A feed is an output file of the crawl's items. A crawl may consist of several runs (under JOBDIR) or of several
// workers (in Redis), and none of them may overwrite what another has written. `Opening` is what the scheduler found in
// its store at the start of this run. It has `checkpoints` only if an earlier run has saved its feeds' positions.

/** The members with which a scheduler lets the workers of a shared crawl record the files that they write to. */
export type FileRegistry = Pick<Scheduler, 'shared' | 'noteFiles' | 'notedFiles'>;

/**
 * Knows which files may already contain items of this crawl, written by an earlier run or by another worker. A feed
 * with `overwrite` (the flag `-O`) must append to such a file instead.
 */
export class CrawlFiles {
  /** Whether an earlier run of this crawl under JOBDIR has started its feeds. */
  readonly isResumed: boolean;
  /** Whether other workers may start writing to the same files at any time. */
  readonly hasOtherWorkers: boolean;

  constructor(
    private readonly registry: FileRegistry,
    private readonly opening: Opening,
  ) {
    this.isResumed = Boolean(opening.checkpoints);
    this.hasOtherWorkers = registry.shared === true;
  }

  /**
   * Whether the file may contain items of this crawl. The answer stays valid only while the caller holds the file's
   * lock.
   */
  async has(path: string): Promise<boolean> {
    if (this.isResumed) return true;
    const inode = await inodeOf(path);
    if (inode === undefined) return false;
    const identities = (await this.registry.notedFiles?.()) ?? this.opening.files ?? [];
    // Only the inode and the file name are compared, because two containers may mount the folder at different paths.
    return identities.some((identity) => identity.startsWith(`${inode} `) && basename(identity) === basename(path));
  }

  /** Records that this crawl writes to the file, under the identity "INODE PATH". */
  async add(path: string): Promise<void> {
    if (!this.registry.noteFiles) return;
    const inode = await inodeOf(path);
    // The inode distinguishes the file from one with the same path on another machine.
    if (inode !== undefined) await this.registry.noteFiles([`${inode} ${path}`]);
  }
}

async function inodeOf(path: string): Promise<number | undefined> {
  const stats = await stat(path).catch(ignoreMissingFile);
  return stats?.ino;
}
