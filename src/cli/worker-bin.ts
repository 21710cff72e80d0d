// The program of each process that `--workers` starts.
import { runWorker } from '../workers/worker.js';
import { buildCrawler, type CrawlCommand } from './crawl-command.js';
import { exit } from './exit.js';
import { outliveStrays } from './strays.js';

await runWorker(async (command: CrawlCommand, role) => {
  const crawler = await buildCrawler(command, role);
  return { crawler, strays: outliveStrays(crawler.logger) };
});
await exit();
