import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { packageFile } from '../../../base/own-file.js';
import type { CrawlFlags } from '../../../crawler/project/flag-settings.js';
import { crawlCommand } from '../crawl-command.js';

export async function benchCommand({ pages, ...flags }: CrawlFlags & { pages: number }): Promise<number> {
  const site = new Worker(packageFile('cli/commands/bench/site.js'), { workerData: pages });
  try {
    const [url] = (await once(site, 'message')) as [string];
    const target = fileURLToPath(packageFile('cli/commands/bench/spider.js'));
    const own = { loglevel: 'WARNING', ...flags, arg: [['startUrls', url] as const] };
    return await crawlCommand({ target, flags: own, isFile: true, outsideProject: true }, ({ status }) => {
      const { succeeded, elapsedSeconds } = status;
      const rate = Math.round(succeeded / elapsedSeconds) || 0;
      console.log(`${rate} pages/s (${succeeded} pages in ${elapsedSeconds.toFixed(2)} s)`);
    });
  } finally {
    await site.terminate();
  }
}
