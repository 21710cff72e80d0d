import type { Failure } from '../../api/failures.js';
import { describeUnrunnable } from '../serializer.js';
import { toJobDirectoryError, openForReading } from './job-directory.js';

/** How many dead letters are in memory at a time. */
const PAGE_SIZE = 1000;

interface DeadLetterRow {
  readonly id: number;
  readonly data: string;
  /**
   * A `Failure` as JSON. Version 1 of the database had no such column, so it is missing in the rows that were put into
   * the state `aside` then.
   */
  readonly failure?: string | null;
}

/** Lists the dead letters (failed work that is kept for a retry) in a job directory, which a crawl may have open. */
export function* readJobDirectoryDeadLetters(folder: string, spider: string): Iterable<Failure> {
  const db = openForReading(folder, spider);
  try {
    // `aside` has the requests that keep killing their process or whose callback is missing. `failed` has the rest.
    for (const state of ['aside', 'failed']) {
      const nextPage = `SELECT * FROM requests WHERE state = '${state}' AND id > ? ORDER BY id LIMIT ${PAGE_SIZE}`;
      let rows = db.all<DeadLetterRow>(nextPage, 0);
      while (rows.length > 0) {
        yield* rows.map(failureOf);
        rows = db.all<DeadLetterRow>(nextPage, rows.at(-1)!.id);
      }
    }
  } catch (error) {
    throw toJobDirectoryError(folder, error);
  } finally {
    db.close();
  }
}

function failureOf({ data, failure }: DeadLetterRow): Failure {
  if (failure) return JSON.parse(failure) as Failure;
  // A row of version 1 does not say why it was set aside, so the text names both possible causes.
  return describeUnrunnable(data, JSON, 'it was in flight at three deaths of the crawl, or its callback is missing');
}
