import type { CrawlerContext } from '../../api/context.js';
import { sleep } from '../../base/async/abortable.js';
import { toError, UsageError } from '../../base/errors/errors.js';
import { parseJsonObject } from '../../base/json-object.js';
import { WarnOnce } from '../../base/warn-once.js';
import type { Crawler } from '../../crawler/crawler.js';
import { noStartRequests, createTrialCrawler, withOpenSpider } from '../../crawler/trial.js';
import { decodeStrictly } from '../../http/encoding/encoding.js';
import { CrawlAdmin } from '../../plugins/redis/admin.js';
import type { Claim, Inbox } from '../../plugins/redis/inbox.js';
import { Spider } from '../../spiders/spider.js';
import { ExitCode } from '../terminal/exit-codes.js';
import { createIdleCrawler, type RedisFlags } from './redis-command.js';
import { stopOnSignals } from './stop-signals.js';

const BATCH_SIZE = 1000;
const POLL_MS = 500;
/** Matches the settings that the export takes from the spider: those of feeds, of the log and of S3. */
const EXPORT_SETTING_NAME = /^(?:FEED|LOG_|AWS_)/;
/** Matches a string or a number in JSON. Strings are matched so that the digits inside them are passed over. */
const JSON_STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d[\d.e+-]*/gi;

/**
 * `tscrapy redis export`: moves the items that `RedisPipeline` has pushed to a Redis list into feeds.
 * Items are claimed in batches: a claim reserves them for this command, and expires if the command is killed. A batch
 * is removed from Redis only when it has been written to the feeds, so after a kill the next export may repeat it. For
 * a feed that is published only later, such as a gzip, Parquet or S3 file, "written" means that the items are in its
 * local staging folder (the spool). `spiderTarget` is the spider's name or file. Returns the exit code.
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
    const rejectedCount = await withOpenSpider(writer, () => exportAll(inbox, writer));
    const signalExitCode = getSignalExitCode();
    if (signalExitCode !== undefined) {
      writer.logger.warn('Items are left in Redis. Add them to the same feeds with -o, not -O.');
      return signalExitCode;
    }
    return rejectedCount + writer.engine.status().errors > 0 ? ExitCode.failed : ExitCode.ok;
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

/**
 * Exports batches until the list is empty or the command is stopped. `inbox` is the Redis list, and each of its entries
 * (a "message") should be an item's JSON. Returns the number of entries that were not items.
 */
async function exportAll(inbox: Inbox, writer: CrawlerContext): Promise<number> {
  const { engine, logger } = writer;
  // Logs a message only the first time, at the level INFO.
  const notices = new WarnOnce((message) => logger.info(message));
  let rejectedCount = 0;
  while (engine.status().state !== 'closing' && !engine.signal.aborted) {
    const { claim, othersHaveClaims } = await inbox.take(BATCH_SIZE);
    if (claim) {
      rejectedCount += await exportBatch(claim, inbox, writer);
    } else if (othersHaveClaims) {
      notices.warn('Another export holds some items. If it was killed, they come back after SCHEDULER_LEASE_TIMEOUT.');
      await sleep(POLL_MS, engine.signal);
    } else {
      break;
    }
  }
  return rejectedCount;
}

/** Writes one batch to the feeds, and removes it from Redis. Returns the number of entries that were not items. */
async function exportBatch(claim: Claim, inbox: Inbox, { engine, logger }: CrawlerContext): Promise<number> {
  const items: object[] = [];
  for (const message of claim.messages) {
    try {
      items.push(parseItem(message));
    } catch (error) {
      await inbox.reject(message, toError(error).message);
      logger.error(`An entry of ${inbox.key} is set aside in ${inbox.rejectedKey}: ${toError(error).message}`);
    }
  }
  // `seed` handles the items as if `startRequests` had yielded them, and resolves once they are written to the feeds.
  // It never rejects: a feed that fails aborts the engine. The claim is then not acknowledged, so its entries return to
  // the list. An item that a feed's format cannot represent is different: it is left out and reported as an error, and
  // its batch is acknowledged.
  await engine.seed(() => items);
  if (!engine.signal.aborted) await inbox.end(claim, 'acknowledge');
  return claim.messages.length - items.length;
}

/** Parses an item's JSON. An integer that a JavaScript number would round, such as a 64-bit id, becomes a string. */
function parseItem(message: Buffer): object {
  // This throws for bytes that are not valid text, with a message such as "Line 1 of it is not UTF-8 text". The caller
  // logs that after naming the entry.
  const text = decodeStrictly(message, 'it');
  // Every integer of up to 15 digits is safe.
  const mayHaveUnsafeInteger = /\d{16}/.test(text);
  return parseJsonObject(mayHaveUnsafeInteger ? text.replace(JSON_STRING_OR_NUMBER, quoteIfUnsafeInteger) : text);
}

function quoteIfUnsafeInteger(token: string): string {
  const isUnsafeInteger = /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token));
  return isUnsafeInteger ? `"${token}"` : token;
}
