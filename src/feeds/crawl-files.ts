import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import type { Opening, Scheduler } from '../api/scheduler/scheduler.js';
import { ignoreMissingFile } from '../base/storage/missing-file.js';

/** Knows which files may hold items of this crawl, from another run or worker. `-O` must not overwrite those. */
export class CrawlFiles {
  /** An earlier run of this job has started its feeds. */
  readonly resumed: boolean;
  /** Other workers may start on the same files at any time. */
  readonly hasOtherWorkers: boolean;

  constructor(
    private readonly store: Scheduler,
    private readonly opening: Opening,
  ) {
    this.resumed = Boolean(opening.checkpoints);
    this.hasOtherWorkers = store.shared === true;
  }

  /** The answer stays true only while the caller holds the file's lock. */
  async has(path: string): Promise<boolean> {
    if (this.resumed) return true;
    const inode = await inodeOf(path);
    if (inode === undefined) return false;
    const identities = (await this.store.notedFiles?.()) ?? this.opening.files ?? [];
    // Two containers may mount the file's folder in different places.
    return identities.some((identity) => identity.startsWith(`${inode} `) && basename(identity) === basename(path));
  }

  async add(path: string): Promise<void> {
    if (!this.store.noteFiles) return;
    const inode = await inodeOf(path);
    // The inode tells the file from one of the same path on another machine.
    if (inode !== undefined) await this.store.noteFiles([`${inode} ${path}`]);
  }
}

async function inodeOf(path: string): Promise<number | undefined> {
  const found = await stat(path).catch(ignoreMissingFile);
  return found?.ino;
}
