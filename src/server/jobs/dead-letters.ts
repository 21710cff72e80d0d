import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Failure } from '../../api/failures.js';
import { readJobDirectoryDeadLetters } from '../../scheduler/sqlite/dead-letters.js';
import { isJobDirectory } from '../../scheduler/sqlite/job-directory.js';
import type { JobFiles } from './data-folder.js';

// Reads what a job (a crawl that the service runs) has left in its job directory. That is the JOBDIR in the job's
// folder, where the crawl stores its queue and its failures.

/** How many dead letters are read in one turn of the event loop. */
const READ_PER_TURN = 1000;

/** Whether a job's crawl has been stored in its job directory, so that the crawl can be resumed or retried. */
export function hasStoredCrawl(files: JobFiles): boolean {
  return isJobDirectory(files.crawl);
}

/**
 * Reads the dead letters of a job: the failures that its stored crawl keeps for a retry. The function yields to the
 * event loop, so that a long list does not block the service.
 */
export async function* readDeadLetters(files: JobFiles, spider: string): AsyncIterable<Failure> {
  let count = 0;
  for (const failure of readJobDirectoryDeadLetters(files.crawl, spider)) {
    yield failure;
    count += 1;
    if (count % READ_PER_TURN === 0) await nextTurn();
  }
}
