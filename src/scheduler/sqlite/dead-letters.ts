import type { Failure } from '../../api/failures.js';
import { describeSetAside } from '../serializer.js';
import { jobError, openForReading } from './job-directory.js';

/** So many dead letters are in memory at a time. */
const PAGE = 1000;

interface DeadLetterRow {
  readonly id: number;
  readonly data: string;
  /** Missing for a request that was set aside in format 1. */
  readonly failure?: string | null;
}

/** Lists the dead letters of the job in `folder`, which a crawl may have open. */
export function* readJobDeadLetters(folder: string, spider: string): Iterable<Failure> {
  const db = openForReading(folder, spider);
  try {
    for (const state of ['aside', 'failed']) {
      const nextPage = `SELECT * FROM requests WHERE state = '${state}' AND id > ? ORDER BY id LIMIT ${PAGE}`;
      let rows = db.all<DeadLetterRow>(nextPage, 0);
      while (rows.length > 0) {
        yield* rows.map(failureOf);
        rows = db.all<DeadLetterRow>(nextPage, rows.at(-1)!.id);
      }
    }
  } catch (error) {
    throw jobError(folder, error);
  } finally {
    db.close();
  }
}

function failureOf({ data, failure }: DeadLetterRow): Failure {
  if (failure) return JSON.parse(failure) as Failure;
  return describeSetAside(data, JSON, 'it was in flight at three deaths of the crawl, or its callback is missing');
}
