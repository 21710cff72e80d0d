// The entry point of each worker process that `--workers` starts. The parent process (the supervisor) sends it the
// user's command.
import { guardStandardStreams, outputLoss } from '../crawler/process/standard-streams.js';
import { logUnhandledErrors } from '../crawler/process/unhandled-errors.js';
import { runWorker } from '../crawler/workers/worker.js';
import { buildCrawler, hasLiveProgress, type CrawlCommand } from './commands/crawl-command.js';
import { ExitCode } from './terminal/exit-codes.js';
import { exit } from './terminal/exit.js';
import { overwriteLiveProgress } from './terminal/live-progress.js';

guardStandardStreams();
await runWorker<CrawlCommand>(async ({ command, isCrawlUnderWay }, role) => {
  // --due marks known pages to be fetched again. A worker that starts in the middle of the crawl must not apply it a
  // second time, because those pages may have been fetched by now.
  const flags = isCrawlUnderWay ? { ...command.flags, due: [] } : command.flags;
  const crawler = await buildCrawler({ ...command, flags }, role);
  if (hasLiveProgress(crawler.settings)) overwriteLiveProgress();
  const unhandledErrors = logUnhandledErrors(crawler.logger);
  // The supervisor cannot see that a worker has failed to write to stdout or stderr. Counting that as an error keeps
  // the exit code from being 0.
  return { crawler, countUnhandledErrors: () => unhandledErrors() + (outputLoss() ? 1 : 0) };
});
await exit(ExitCode.ok);
