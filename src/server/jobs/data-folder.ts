import { hash, randomUUID } from 'node:crypto';
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errorCode, toError, TscrapyError } from '../../base/errors/errors.js';
import { fileNameOfId } from '../store/job-id.js';
import type { Job } from '../store/job.js';

/** The version of the folder's layout, which is recorded in `folder.json`. */
const FORMAT = 1;

const MAX_SLUG_WORDS_LENGTH = 48;

/** The paths of the files of one job. */
export interface JobFiles {
  /** The folder that contains all the others. */
  readonly folder: string;
  readonly log: string;
  /** The API's copy of the job's items, as JSON lines. */
  readonly items: string;
  /** The job directory (JOBDIR), which keeps the crawl's queue and failures, so that the job can resume. */
  readonly crawl: string;
  /** The job's counts over its runs. */
  readonly totals: string;
  /** Locked by the process that runs the job. */
  readonly lock: string;
  /** Exists if the job's process was killed for using too much memory. */
  readonly overMemory: string;
}

/**
 * The folder that `SERVER_DIR` names, with a subfolder for each job (a crawl that `tscrapy serve` runs). Several
 * services may share their jobs through Redis, but only one with a job's files can resume it. The folder's
 * `folder.json` has a random `id`, by which services can tell whether they use the same folder.
 */
export class DataFolder {
  /** The parent of the jobs' folders. */
  readonly jobsPath: string;

  private constructor(
    readonly path: string,
    readonly id: string,
  ) {
    this.jobsPath = join(path, 'jobs');
  }

  /** Opens the folder at `path`, and creates it if necessary. */
  static open(path: string): DataFolder {
    const markerPath = join(path, 'folder.json');
    try {
      mkdirSync(dirname(path), { recursive: true });
      // Only the owner gets access, because jobs' arguments and stored crawls may contain credentials.
      mkdirSync(join(path, 'jobs'), { recursive: true, mode: 0o700 });
      if (!existsSync(markerPath)) createMarker(markerPath);
      const { format, id } = JSON.parse(readFileSync(markerPath, 'utf8')) as { format?: unknown; id?: unknown };
      if (format === FORMAT && typeof id === 'string') return new DataFolder(path, id);
      throw new TscrapyError(`it has format ${String(format)}, and this tscrapy reads format ${FORMAT}`);
    } catch (cause) {
      const problem = cause instanceof SyntaxError ? 'its folder.json is damaged' : toError(cause).message;
      throw new TscrapyError(`Cannot use the folder ${path}: ${problem}. Name another SERVER_DIR.`, { cause });
    }
  }

  /**
   * Returns the paths of a job's files. The folder's name includes the job's creation time, because an old job that has
   * been removed may have had the same id.
   */
  filesOf({ id, createdAt }: Pick<Job, 'id' | 'createdAt'>): JobFiles {
    const folder = join(this.jobsPath, `${fileNameOfId(id)}.${createdAt}`);
    return {
      folder,
      log: join(folder, 'job.log'),
      items: join(folder, 'items.jsonl'),
      crawl: join(folder, 'crawl'),
      totals: join(folder, 'totals.sqlite'),
      lock: join(folder, 'lock'),
      overMemory: join(folder, 'over-memory'),
    };
  }
}

/**
 * Writes `folder.json` with a new id. A temporary file is hard-linked to that name, because a link fails if the name
 * exists, whereas a rename would replace the file. Two services that start together therefore end up with the same id.
 */
function createMarker(markerPath: string): void {
  const id = randomUUID();
  const tempPath = `${markerPath}.${id}`;
  writeFileSync(tempPath, `${JSON.stringify({ format: FORMAT, id })}\n`, { flush: true });
  try {
    linkSync(tempPath, markerPath);
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
  } finally {
    rmSync(tempPath);
  }
}

/**
 * Converts the name of a site (a scheduled crawl) to a form that is safe in a file's name. A hash keeps similar names
 * apart.
 */
export function slugify(name: string): string {
  // NFKD splits each accent from its letter, and \p{M} matches the accents.
  const unaccented = name.normalize('NFKD').replace(/\p{M}/gu, '');
  const words = unaccented.toLowerCase().match(/[a-z\d]+/g) ?? ['site'];
  const readable = words.join('-').slice(0, MAX_SLUG_WORDS_LENGTH).replace(/-$/, '');
  return `${readable}-${hash('sha1', name).slice(0, 6)}`;
}
