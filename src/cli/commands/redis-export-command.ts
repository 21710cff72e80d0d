import type { CrawlerContext } from '../../api/context.js';
import { UsageError } from '../../base/errors/errors.js';
import type { Crawler } from '../../crawler/crawler.js';
import { noStartRequests, createTrialCrawler, withOpenSpider } from '../../crawler/trial.js';
import { CrawlAdmin } from '../../plugins/redis/admin.js';
import { Spider } from '../../spiders/spider.js';
import { ExitCode } from '../terminal/exit-codes.js';
import { ItemExport } from './item-export.js';
import { createIdleCrawler, type RedisFlags } from './redis-command.js';
import { stopOnSignals } from './stop-signals.js';

/** Matches the settings that the export takes from the spider: those of feeds, of the log and of S3. */
const EXPORT_SETTING_NAME = /^(?:FEED|LOG_|AWS_)/;

/**
 * `tscrapy redis export`: moves the items that `RedisPipeline` has pushed to a Redis list into feeds. `spiderTarget` is
 * the spider's name or file. Returns the exit code.
 */
export async function exportCommand(spiderTarget: string, flags: RedisFlags): Promise<number> {
  if (!flags.output && !flags.overwriteOutput) throw new UsageError('Name a feed to export to, with -o or -O.');
  // This crawler never runs. It only provides the spider's settings, which say where the list is.
  const source = await createIdleCrawler(spiderTarget, flags);
  return CrawlAdmin.with(source, async ({ items: inbox }) => {
    // This read throws if the list's key has the wrong type. That must happen before any file is overwritten.
    const maxRejectedToRead = 1;
    await inbox.status(maxRejectedToRead);
    const writer = createFeedWriter(source);
    const getSignalExitCode = stopOnSignals(writer);
    const itemExport = new ItemExport(source, inbox, writer);
    await withOpenSpider(writer, () => itemExport.run());
    const signalExitCode = getSignalExitCode();
    if (signalExitCode !== undefined) {
      await itemExport.completeAfterStop();
      return signalExitCode;
    }
    await itemExport.complete();
    return itemExport.rejectedCount + writer.engine.status().errors > 0 ? ExitCode.failed : ExitCode.ok;
  });
}

/** Creates a crawler that only writes feeds. It has an empty spider with the name and the feed settings of `source`. */
function createFeedWriter(source: CrawlerContext): Crawler {
  const settings = Object.entries(source.settings.toObject()).filter(([name]) => EXPORT_SETTING_NAME.test(name));
  // `null` turns off the extension that logs a crawl's progress. The other built-in extensions stay.
  const overrides = { ...Object.fromEntries(settings), EXTENSIONS: [['LogStats', null]] };
  const spider = Object.assign(new Spider(), { name: source.spider.name });
  // A trial crawler has no pipelines, crawl store, limits or feeds, except what `overrides` adds: here, the feeds. The
  // empty options leave out the project's other settings.
  return createTrialCrawler(spider, {}, { overrides, startRequests: noStartRequests });
}
