import { hash, randomUUID } from 'node:crypto';
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errorCode, toError, TscrapyError } from '../../base/errors/errors.js';
import { fileNameOfId } from '../store/job-id.js';
import type { Job } from '../store/job.js';

const FORMAT = 1;

/** The paths of what one job keeps. */
export type JobFiles = Readonly<
  Record<'folder' | 'log' | 'items' | 'crawl' | 'totals' | 'lock' | 'overMemory', string>
>;

/** `SERVER_DIR`: a folder for each job, and an id by which services tell whether they share it. */
export class DataFolder {
  readonly jobs: string;

  private constructor(
    readonly path: string,
    readonly id: string,
  ) {
    this.jobs = join(path, 'jobs');
  }

  static open(path: string): DataFolder {
    const marker = join(path, 'folder.json');
    try {
      mkdirSync(dirname(path), { recursive: true });
      // Jobs' arguments and stored crawls may hold credentials.
      mkdirSync(join(path, 'jobs'), { recursive: true, mode: 0o700 });
      if (!existsSync(marker)) createMarker(marker);
      const { format, id } = JSON.parse(readFileSync(marker, 'utf8')) as { format?: unknown; id?: unknown };
      if (format === FORMAT && typeof id === 'string') return new DataFolder(path, id);
      throw new TscrapyError(`it has format ${String(format)}, and this tscrapy reads format ${FORMAT}`);
    } catch (cause) {
      const problem = cause instanceof SyntaxError ? 'its folder.json is damaged' : toError(cause).message;
      throw new TscrapyError(`Cannot use the folder ${path}: ${problem}. Name another SERVER_DIR.`, { cause });
    }
  }

  /** The time in the name keeps a job apart from a pruned one of the same id. */
  filesOf({ id, createdAt }: Pick<Job, 'id' | 'createdAt'>): JobFiles {
    const folder = join(this.jobs, `${fileNameOfId(id)}.${createdAt}`);
    const file = (name: string): string => join(folder, name);
    return {
      ...{ folder, log: file('job.log'), items: file('items.jsonl'), crawl: file('crawl') },
      ...{ totals: file('totals.sqlite'), lock: file('lock'), overMemory: file('over-memory') },
    };
  }
}

/** A link fails where a rename would replace, so of two services that start together one id wins. */
function createMarker(marker: string): void {
  const id = randomUUID();
  const draft = `${marker}.${id}`;
  writeFileSync(draft, `${JSON.stringify({ format: FORMAT, id })}\n`, { flush: true });
  try {
    linkSync(draft, marker);
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
  } finally {
    rmSync(draft);
  }
}

/** A site's name as a file can bear it. The hash keeps similar names apart. */
export function slugOf(name: string): string {
  const words = name
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .toLowerCase()
    .match(/[a-z\d]+/g) ?? ['site'];
  return `${words.join('-').slice(0, 48).replace(/-$/, '')}-${hash('sha1', name).slice(0, 6)}`;
}
