import type { Failure } from '../../api/failures.js';
import type { ServiceContext } from '../jobs/context.js';
import { hasStoredCrawl, readDeadLetters } from '../jobs/dead-letters.js';
import type { Job } from '../store/job.js';
import { ApiError } from './api-error.js';
import { requireLocalFiles } from './job-output.js';

// Serves the dead letters of a job (a crawl that the service runs). They are read from the job's files, which only the
// service that ran the job is sure to have.

export const MAX_DEAD_LETTERS_PER_PAGE = 1000;

/**
 * Throws an `ApiError` unless this service's data folder has the job's stored crawl: the saved queue and failures from
 * which the job can be resumed or retried.
 */
export function requireStoredCrawl(context: ServiceContext, job: Job): void {
  requireLocalFiles(context, job);
  if (hasStoredCrawl(context.folder.filesOf(job))) return;
  throw new ApiError(
    409,
    `Job ${job.id} has no stored crawl in the service's folder: SERVER_JOB_RESUMES was off, its spider sets ` +
      'SCHEDULER, or the folder was removed. Run the job again instead.',
  );
}

/** Returns up to `limit` of a job's dead letters (the failures that are kept for a retry), after the first `offset`. */
export async function readDeadLettersPage(
  context: ServiceContext,
  job: Job,
  offset: number,
  limit: number,
): Promise<Failure[]> {
  if (limit > MAX_DEAD_LETTERS_PER_PAGE) {
    throw new ApiError(400, `limit can be ${MAX_DEAD_LETTERS_PER_PAGE} at most. Ask for the rest with offset.`);
  }
  const files = context.folder.filesOf(job);
  // A job that has no dead letters needs no stored crawl to say so, as one that has not run yet.
  if (job.tally.deadLetters === 0 && !hasStoredCrawl(files)) return [];
  requireStoredCrawl(context, job);

  const page: Failure[] = [];
  let index = 0;
  for await (const failure of readDeadLetters(files, job.spider)) {
    if (index >= offset) page.push(failure);
    if (page.length === limit) break;
    index += 1;
  }
  return page;
}
