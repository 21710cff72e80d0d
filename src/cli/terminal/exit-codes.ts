import { TscrapyError } from '../../base/errors/errors.js';
import type { CrawlResult } from '../../crawler/crawler.js';
import { allFailedText } from '../../crawler/failure-summary.js';
import { printError } from '../../crawler/process/report.js';

export const Exit = {
  ok: 0,
  /** Could not start or write its output, or requests failed and none succeeded. */
  failed: 1,
  usage: 2,
  /** Finished, but a callback, middleware or pipeline threw. */
  threw: 3,
  /** Requests are left unsent because a host was given up on, or are set aside. */
  incomplete: 4,
  SIGINT: 130,
  SIGTERM: 143,
} as const;

/** The exit code of a crawl that has ended by itself. A failure is reported too. */
export function exitCodeOf(result: CrawlResult, strays = 0): number {
  if (result.incomplete) return Exit.incomplete;
  if (!result.allFailed) return result.status.errors + strays > 0 ? Exit.threw : Exit.ok;
  printError(new TscrapyError(allFailedText(result)));
  return Exit.failed;
}
