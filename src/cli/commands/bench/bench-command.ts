import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { packageFile } from '../../../base/own-file.js';
import type { CrawlResult } from '../../../crawler/crawler.js';
import type { CrawlFlags } from '../../../crawler/project/flag-settings.js';
import { crawlCommand } from '../crawl-command.js';

/**
 * `tscrapy bench`: crawls a built-in site of `pages` pages, which a thread serves on loopback, and prints the speed.
 */
export async function benchCommand({ pages, ...flags }: CrawlFlags & { pages: number }): Promise<number> {
  const siteThread = new Worker(packageFile('cli/commands/bench/site.js'), { workerData: pages });
  try {
    const [startUrl] = (await once(siteThread, 'message')) as [string];
    const target = fileURLToPath(packageFile('cli/commands/bench/spider.js'));
    const crawlFlags = { loglevel: 'WARNING', ...flags, arg: [['startUrls', startUrl] as const] };
    return await crawlCommand({ target, flags: crawlFlags, isFile: true, outsideProject: true }, printSpeed);
  } finally {
    await siteThread.terminate();
  }
}

function printSpeed({ status: { succeeded, elapsedSeconds } }: CrawlResult): void {
  const rate = Math.round(succeeded / elapsedSeconds) || 0;
  console.log(`${rate} pages/s (${succeeded} pages in ${elapsedSeconds.toFixed(2)} s)`);
}
