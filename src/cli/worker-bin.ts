// The program of each process that `--workers` starts.
import { guardStandardStreams, outputLoss } from '../crawler/process/standard-streams.js';
import { logUnhandledErrors } from '../crawler/process/unhandled-errors.js';
import { runWorker } from '../crawler/workers/worker.js';
import { buildCrawler, isLive, type CrawlCommand } from './commands/crawl-command.js';
import { Exit } from './terminal/exit-codes.js';
import { exit } from './terminal/exit.js';
import { overwriteLiveProgress } from './terminal/live-progress.js';

guardStandardStreams();
await runWorker<CrawlCommand>(async ({ command, midway }, role) => {
  // The pages that --due names may have been fetched by now.
  const flags = midway ? { ...command.flags, due: [] } : command.flags;
  const crawler = await buildCrawler({ ...command, flags }, role);
  if (isLive(crawler.settings)) overwriteLiveProgress();
  const unhandledErrors = logUnhandledErrors(crawler.logger);
  // The supervisor does not see a worker's failed writes. Counting a loss as an error keeps it from exiting with 0.
  return { crawler, strays: () => unhandledErrors() + (outputLoss() ? 1 : 0) };
});
await exit(Exit.ok);
