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
  /**
   * Some requests were never sent. Either the crawl gave up on their host or on its own network, or they are
   * unrunnable: they keep killing their process, or their callback is missing.
   */
  incomplete: 4,
  /** A signal stopped the command. By convention, the code is 128 plus the signal's number. */
  SIGINT: 130,
  SIGTERM: 143,
} as const;

/**
 * Returns the exit code of a crawl that was not interrupted. The first of these that applies decides: the crawl is
 * incomplete (4), all its requests failed (1), or its code threw (3). Only in the second case does this function also
 * print an error.
 *
 * `status.errors` counts what callbacks, middlewares and pipelines threw, and not failed downloads.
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
