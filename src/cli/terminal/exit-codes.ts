import { TscrapyError } from '../../base/errors/errors.js';
import type { CrawlResult } from '../../crawler/crawler.js';
import { allFailedText } from '../../crawler/failure-summary.js';
import { printError } from '../../crawler/process/print-error.js';

/** The exit codes of the `tscrapy` command. */
export const ExitCode = {
  ok: 0,
  /** The command could not start or write its output, or requests failed and none succeeded. */
  failed: 1,
  /** The command line or a setting is wrong. */
  usage: 2,
  /** The crawl finished, but a callback, middleware or pipeline threw. */
  threw: 3,
  /** Requests are left unsent, because the crawl gave up on a host or could not run them. */
  incomplete: 4,
  /** A signal stopped the command. By convention, the code is 128 plus the signal's number. */
  SIGINT: 130,
  SIGTERM: 143,
} as const;

/**
 * Returns the exit code of a crawl that was not interrupted, and prints the error if all its requests failed.
 * `unhandledErrorCount` is the number of errors from timers and promises that nothing awaited.
 */
export function exitCodeForCrawl(result: CrawlResult, unhandledErrorCount = 0): number {
  if (result.incomplete) return ExitCode.incomplete;
  if (result.allFailed) {
    printError(new TscrapyError(allFailedText(result)));
    return ExitCode.failed;
  }
  return result.status.errors + unhandledErrorCount > 0 ? ExitCode.threw : ExitCode.ok;
}
