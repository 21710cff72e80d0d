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
import { hostname } from 'node:os';
import { join } from 'node:path';
import { errorCode } from '../../core/errors.js';
import { checkFormat } from '../../core/stored-format.js';

const FORMAT = 1;
const HOST = hostname().replace(/[^a-z\d]/gi, '');
/** The start time tells this process from an earlier one with its id, as every run in a container may have. */
const PROCESS = `${HOST}_${process.pid}_${Math.round(performance.timeOrigin)}`;

/** The batches of one target that have not arrived, as files named `WHEN.OWNER.jsonl`. Processes may share it. */
export class BatchFolder {
  readonly rejectedFolder: string;
  private count = 0;

  constructor(readonly path: string) {
    this.rejectedFolder = join(path, 'rejected');
    mkdirSync(path, { recursive: true, mode: 0o700 });
    const marker = join(path, 'format');
    if (!existsSync(marker)) writeFileSync(marker, `${FORMAT}\n`);
    checkFormat(Number(readFileSync(marker, 'utf8')), FORMAT, `The outbox ${path}`);
  }

  /** The path for a new batch of this process. The names sort by age. */
  newFile(): string {
    const when = `${Date.now()}-${String(this.count++).padStart(6, '0')}-${randomBytes(3).toString('hex')}`;
    return join(this.path, `${when}.${PROCESS}.jsonl`);
  }

  /** Takes over the files that no running process owns, the oldest first. */
  claim(): string[] {
    const names = readdirSync(this.path).filter((name) => name.endsWith('.jsonl') && !isOwned(name));
    return names.sort().flatMap((name) => {
      const mine = join(this.path, `${name.split('.')[0]}.${PROCESS}.jsonl`);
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

  /** A kill may have cut the last line short, but then its page was not settled, and comes again. */
  linesOf(file: string): string[] {
    const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
    if (!isJson(lines.at(-1) ?? '')) lines.pop();
    return lines.filter((line) => line.trim() !== '');
  }

  /** Ends this process's hold on a file. `left` stays for a later run, and `rejected` for a person. */
  release(file: string, left: readonly string[], rejected: readonly string[]): void {
    const name = `${file.slice(this.path.length + 1).split('.')[0]}.jsonl`;
    if (rejected.length > 0) {
      mkdirSync(this.rejectedFolder, { recursive: true });
      appendFileSync(join(this.rejectedFolder, name), rejected.join(''));
    }
    if (left.length > 0) {
      // Under another name until it is whole, since a worker may claim it at any moment.
      appendFileSync(`${file}.tmp`, left.join(''));
      renameSync(`${file}.tmp`, join(this.path, name));
    }
    rmSync(file, { force: true });
  }
}

/** Another machine's files count as left. If their owner does live, it sends them too, and nothing is lost. */
function isOwned(name: string): boolean {
  const owner = name.split('.')[1]!;
  const [host, pid] = owner.split('_');
  if (host !== HOST || Number(pid) === process.pid) return owner === PROCESS;
  try {
    return process.kill(Number(pid), 0);
  } catch (error) {
    return errorCode(error) === 'EPERM';
  }
}

function isJson(text: string): boolean {
  try {
    return JSON.parse(text) !== undefined;
  } catch {
    return false;
  }
}
