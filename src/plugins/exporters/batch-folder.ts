// The folder in which an exporter keeps its batches until they are delivered. Several processes may share it.
//
//   ID.OWNER.jsonl      a batch of the process that holds `.OWNER.lock`. If it dies, another claims the batch.
//   ID.OWNER.jsonl.tmp  the undelivered part of that batch, while it is being written
//   ID.jsonl            a batch that was left for a later run, and that any process may claim
//   rejected/ID.jsonl   records that the target has rejected, for a person to look at
//   format              the version of this layout
//
// An ID starts with the time, so the names sort by age.
import { randomBytes } from 'node:crypto';
import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { errorCode, TscrapyError } from '../../base/errors/errors.js';
import { writeAtomicallySync } from '../../base/storage/atomic-file.js';
import { lockedNameOf, PathLock } from '../../base/storage/path-lock.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { asClause } from '../../base/text/wording.js';

/** The content of the file `format`. */
const FORMAT_VERSION = 1;

const batchIdOf = (file: string): string => basename(file).split('.')[0]!;
const ownerOf = (name: string): string | undefined => /^[^.]+\.([^.]+)\.jsonl(?:\.tmp)?$/.exec(name)?.[1];

/**
 * One process's access to the folder of one target. The process owns the files that have its owner name. The target is
 * the HTTP server that receives the batches. A record is the JSON of one item, or of its removal. `ExportOutbox`
 * appends records to a file from `newFile`, and calls `release` when it has tried to send them.
 */
export class BatchFolder {
  readonly rejectedFolder: string;
  private readonly owner: string;
  private readonly lock: PathLock;
  private batchCount = 0;

  constructor(readonly path: string) {
    this.rejectedFolder = join(path, 'rejected');
    mkdirSync(path, { recursive: true, mode: 0o700 });
    checkFormatMarker(path);
    const { owner, lock } = lockNewOwner(path);
    this.owner = owner;
    this.lock = lock;
  }

  /** Returns the path for a new batch of this process. */
  newFile(): string {
    const sequence = String(this.batchCount).padStart(6, '0');
    this.batchCount += 1;
    return this.ownPath(`${Date.now()}-${sequence}-${randomBytes(3).toString('hex')}`);
  }

  /** Takes over the files that no running process owns, and returns them with the oldest first. */
  claim(): string[] {
    const unowned = readdirSync(this.path).filter((name) => name.endsWith('.jsonl') && ownerOf(name) === undefined);
    return [...this.takeOver(unowned), ...this.claimAbandoned()].sort();
  }

  /** Takes over the files of processes that were killed, and returns them with the oldest first. */
  claimAbandoned(): string[] {
    const owners = new Set(readdirSync(this.path).flatMap((name) => ownerOf(name) ?? lockedNameOf(name) ?? []));
    owners.delete(this.owner);
    return [...owners].flatMap((owner) => this.claimFilesOf(owner)).sort();
  }

  /**
   * Returns a file's complete lines. If a kill has cut the last one short, that line is dropped: its page was not
   * recorded as done, and is scraped again.
   */
  linesOf(file: string): string[] {
    const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
    if (!isJson(lines.at(-1) ?? '')) lines.pop();
    return lines.filter((line) => line.trim() !== '');
  }

  /**
   * Removes a batch's file. Its `undelivered` records are kept for a later run, and its `rejected` ones for a person.
   */
  release(file: string, undelivered: readonly string[], rejected: readonly string[]): void {
    const name = `${batchIdOf(file)}.jsonl`;
    if (rejected.length > 0) {
      mkdirSync(this.rejectedFolder, { recursive: true });
      appendFileSync(join(this.rejectedFolder, name), rejected.join(''));
    }
    if (undelivered.length > 0) {
      // The write is atomic, since another worker may claim the file at any moment.
      const paths = { target: join(this.path, name), tempPath: `${file}.tmp` };
      writeAtomicallySync(paths, (tempPath) => writeFileSync(tempPath, undelivered.join('')));
    }
    rmSync(file, { force: true });
  }

  /** Returns the paths of the files with rejected records, with the oldest first. */
  rejectedFiles(): string[] {
    if (!existsSync(this.rejectedFolder)) return [];
    const names = readdirSync(this.rejectedFolder).filter((name) => name.endsWith('.jsonl'));
    return names.sort().map((name) => join(this.rejectedFolder, name));
  }

  /** Releases the lock, so that another process can claim the files that this one still has. */
  close(): void {
    this.lock.release();
  }

  private ownPath(batchId: string): string {
    return join(this.path, `${batchId}.${this.owner}.jsonl`);
  }

  /** Takes over the files of another owner, unless that owner is still running. */
  private claimFilesOf(owner: string): string[] {
    const lock = PathLock.tryAcquire(join(this.path, owner), 'exclusive');
    if (!lock) return [];
    try {
      const names = readdirSync(this.path).filter((name) => ownerOf(name) === owner);
      // A temporary file can be removed, since the batch from which it was being written is still complete.
      for (const tempName of names.filter((name) => name.endsWith('.tmp'))) rmSync(join(this.path, tempName));
      return this.takeOver(names.filter((name) => name.endsWith('.jsonl')));
    } finally {
      lock.release();
    }
  }

  /** Renames files to this process's owner name, and returns the new paths of those that it got. */
  private takeOver(names: readonly string[]): string[] {
    return names.flatMap((name) => {
      let ownedPath = this.ownPath(batchIdOf(name));
      // A kill, or a rejected file that was moved back, can leave two files with the same ID.
      for (let copy = 2; existsSync(ownedPath); copy++) ownedPath = this.ownPath(`${batchIdOf(name)}_${copy}`);
      try {
        renameSync(join(this.path, name), ownedPath);
        return ownedPath;
      } catch (error) {
        // Another worker was quicker.
        if (errorCode(error) === 'ENOENT') return [];
        throw error;
      }
    });
  }
}

function checkFormatMarker(folder: string): void {
  const marker = join(folder, 'format');
  // The marker is empty while another process writes it.
  const text = existsSync(marker) ? readFileSync(marker, 'utf8') : '';
  if (text === '') writeFileSync(marker, `${FORMAT_VERSION}\n`);
  else checkFormat(Number(text), FORMAT_VERSION, `The outbox ${folder}`);
}

function lockNewOwner(folder: string): { owner: string; lock: PathLock } {
  try {
    for (;;) {
      const owner = randomBytes(6).toString('hex');
      // Another process may take the new lock file for an abandoned one, and get there first.
      const lock = PathLock.tryAcquire(join(folder, owner), 'exclusive');
      if (lock) return { owner, lock };
    }
  } catch (cause) {
    throw new TscrapyError(
      `Cannot lock the outbox ${folder}: ${asClause(cause)}. Set OUTBOX_DIR to a writable folder on a local disk.`,
      { cause },
    );
  }
}

function isJson(text: string): boolean {
  try {
    return JSON.parse(text) !== undefined;
  } catch {
    return false;
  }
}
