// The program of each process that `--workers` starts.
import { runWorker } from '../workers/worker.js';
import { buildCrawler, isLive, type CrawlCommand } from './crawl-command.js';
import { Exit } from './exit-codes.js';
import { exit } from './exit.js';
import { overwriteLiveProgress } from './live-progress.js';
import { guardStandardStreams, outputLoss } from './standard-streams.js';
import { outliveStrays } from './strays.js';

guardStandardStreams();
await runWorker<CrawlCommand>(async ({ command, midway }, role) => {
  // The pages that --due names may have been fetched by now.
  const flags = midway ? { ...command.flags, due: [] } : command.flags;
  const crawler = await buildCrawler({ ...command, flags }, role);
  if (isLive(crawler.settings)) overwriteLiveProgress();
  const unhandledErrors = outliveStrays(crawler.logger);
  // The supervisor does not see a worker's failed writes. Counting a loss as an error keeps it from exiting with 0.
  return { crawler, strays: () => unhandledErrors() + (outputLoss() ? 1 : 0) };
});
await exit(Exit.ok);
