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
import { lockedNameOf, PathLock } from '../../base/storage/path-lock.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { asClause } from '../../base/text/wording.js';

const FORMAT = 1;

/** A batch's file is named `WHEN.OWNER.jsonl`, or `WHEN.jsonl` once its owner has left it for a later run. */
const whenOf = (file: string): string => basename(file).split('.')[0]!;
const ownerOf = (name: string): string | undefined => /^[^.]+\.([^.]+)\.jsonl(?:\.tmp)?$/.exec(name)?.[1];

/**
 * The batches of one target that have not arrived. Processes may share the folder: each holds the lock of an owner's
 * name, and the files that bear the name are its own for as long as it does.
 */
export class BatchFolder {
  readonly rejectedFolder: string;
  private readonly owner: string;
  private readonly lock: PathLock;
  private count = 0;

  constructor(readonly path: string) {
    this.rejectedFolder = join(path, 'rejected');
    mkdirSync(path, { recursive: true, mode: 0o700 });
    checkMarker(path);
    const { owner, lock } = lockNewOwner(path);
    this.owner = owner;
    this.lock = lock;
  }

  /** The path for a new batch of this process. The names sort by age. */
  newFile(): string {
    const when = `${Date.now()}-${String(this.count++).padStart(6, '0')}-${randomBytes(3).toString('hex')}`;
    return this.ownPath(when);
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
    return [...owners].flatMap((owner) => this.claimFrom(owner)).sort();
  }

  /** A kill may have cut the last line short, but then its page was not settled, and comes again. */
  linesOf(file: string): string[] {
    const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
    if (!isJson(lines.at(-1) ?? '')) lines.pop();
    return lines.filter((line) => line.trim() !== '');
  }

  /** Ends this process's hold on a file. `left` stays for a later run, and `rejected` for a person. */
  release(file: string, left: readonly string[], rejected: readonly string[]): void {
    const name = `${whenOf(file)}.jsonl`;
    if (rejected.length > 0) {
      mkdirSync(this.rejectedFolder, { recursive: true });
      appendFileSync(join(this.rejectedFolder, name), rejected.join(''));
    }
    if (left.length > 0) {
      // Under another name until it is whole, since a worker may claim it at any moment.
      writeFileSync(`${file}.tmp`, left.join(''), { flush: true });
      renameSync(`${file}.tmp`, join(this.path, name));
    }
    rmSync(file, { force: true });
  }

  /** The paths of the files whose records the target has rejected, with the oldest first. */
  rejectedFiles(): string[] {
    if (!existsSync(this.rejectedFolder)) return [];
    const names = readdirSync(this.rejectedFolder).filter((name) => name.endsWith('.jsonl'));
    return names.sort().map((name) => join(this.rejectedFolder, name));
  }

  /** Leaves the files that this process still has to whoever claims them. */
  close(): void {
    this.lock.release();
  }

  private ownPath(when: string): string {
    return join(this.path, `${when}.${this.owner}.jsonl`);
  }

  private claimFrom(owner: string): string[] {
    const lock = PathLock.tryAcquire(join(this.path, owner), 'exclusive');
    if (!lock) return [];
    try {
      const names = readdirSync(this.path).filter((name) => ownerOf(name) === owner);
      // The batch of which a draft is a part is still there, whole.
      for (const draft of names.filter((name) => name.endsWith('.tmp'))) rmSync(join(this.path, draft));
      return this.takeOver(names.filter((name) => name.endsWith('.jsonl')));
    } finally {
      lock.release();
    }
  }

  private takeOver(names: readonly string[]): string[] {
    return names.flatMap((name) => {
      let mine = this.ownPath(whenOf(name));
      // A kill, or a rejected file that was moved back, can leave two files of one age.
      for (let copy = 2; existsSync(mine); copy++) mine = this.ownPath(`${whenOf(name)}_${copy}`);
      try {
        renameSync(join(this.path, name), mine);
        return mine;
      } catch (error) {
        // Another worker was quicker.
        if (errorCode(error) === 'ENOENT') return [];
        throw error;
      }
    });
  }
}

function checkMarker(folder: string): void {
  const marker = join(folder, 'format');
  // It is empty while another process writes it.
  const text = existsSync(marker) ? readFileSync(marker, 'utf8') : '';
  if (text === '') writeFileSync(marker, `${FORMAT}\n`);
  else checkFormat(Number(text), FORMAT, `The outbox ${folder}`);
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
