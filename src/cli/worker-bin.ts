// The program of each process that `--workers` starts.
import { runWorker } from '../workers/worker.js';
import { buildCrawler, isLive, type CrawlCommand } from './crawl-command.js';
import { exit } from './exit.js';
import { overwriteLiveProgress } from './live-progress.js';
import { outliveStrays } from './strays.js';

await runWorker<CrawlCommand>(async ({ command, midway }, role) => {
  // The pages that --due names may have been fetched by now.
  const flags = midway ? { ...command.flags, due: [] } : command.flags;
  const crawler = await buildCrawler({ ...command, flags }, role);
  if (isLive(crawler.settings)) overwriteLiveProgress();
  return { crawler, strays: outliveStrays(crawler.logger) };
});
await exit();
