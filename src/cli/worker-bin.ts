// The program of each process that `--workers` starts.
import { runWorker } from '../workers/worker.js';
import { buildCrawler, isLive, type CrawlCommand } from './crawl-command.js';
import { exit } from './exit.js';
import { overwriteLiveProgress } from './live-progress.js';
import { outliveStrays } from './strays.js';

await runWorker(async (command: CrawlCommand, role) => {
  const crawler = await buildCrawler(command, role);
  if (isLive(crawler.settings)) overwriteLiveProgress();
  return { crawler, strays: outliveStrays(crawler.logger) };
});
await exit();
