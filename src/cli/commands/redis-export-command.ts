import type { CrawlerContext } from '../../api/context.js';
import { sleep } from '../../base/async/abortable.js';
import { toError, UsageError } from '../../base/errors/errors.js';
import { parseJsonObject } from '../../base/json-object.js';
import { trialCrawler, withOpenSpider } from '../../crawler/trial.js';
import { decodeStrictly } from '../../http/encoding/encoding.js';
import { CrawlAdmin } from '../../plugins/redis/admin.js';
import type { Claim, Inbox } from '../../plugins/redis/inbox.js';
import { Spider } from '../../spiders/spider.js';
import { Exit } from '../terminal/exit-codes.js';
import { crawlerFor, type RedisFlags } from './redis-command.js';
import { stopOnSignals } from './stop-signals.js';

const BATCH = 1000;
const POLL_MS = 500;
const STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d[\d.e+-]*/gi;

/** Items leave Redis only when the feeds hold them. */
export async function exportItems(target: string, flags: RedisFlags): Promise<number> {
  if (!flags.output && !flags.overwriteOutput) throw new UsageError('Name a feed to export to, with -o or -O.');
  const source = await crawlerFor(target, flags);
  return CrawlAdmin.with(source, async ({ items }) => {
    // A key of the wrong type is found before any file is overwritten.
    await items.status(1);
    const shared = Object.entries(source.settings.toObject()).filter(([name]) => /^(?:FEED|LOG_|AWS_)/.test(name));
    const overrides = { ...Object.fromEntries(shared), EXTENSIONS: [['LogStats', null]] };
    const writer = trialCrawler(Object.assign(new Spider(), { name: source.spider.name }), {}, { overrides });
    const interruption = stopOnSignals(writer);
    const rejected = await withOpenSpider(writer, () => drain(items, writer));
    if (interruption()) writer.logger.warn('Items are left in Redis. Add them to the same feeds with -o, not -O.');
    return interruption() ?? (rejected + writer.engine.status().errors > 0 ? Exit.failed : Exit.ok);
  });
}

/** Gives the number of entries that were no items. */
async function drain(inbox: Inbox, writer: CrawlerContext): Promise<number> {
  const { engine, logger } = writer;
  let rejected = 0;
  let waited = false;
  while (engine.status().state !== 'closing' && !engine.signal.aborted) {
    const { claim, othersBusy } = await inbox.take(BATCH);
    if (claim) rejected += await write(claim, inbox, writer);
    else if (!othersBusy) break;
    else {
      if (!waited) {
        logger.info('Another export holds some items. If it was killed, they come back after SCHEDULER_LEASE_TIMEOUT.');
      }
      waited = true;
      await sleep(POLL_MS, engine.signal);
    }
  }
  return rejected;
}

async function write(claim: Claim, inbox: Inbox, { engine, logger }: CrawlerContext): Promise<number> {
  const items: object[] = [];
  for (const message of claim.messages) {
    try {
      items.push(parseItem(message));
    } catch (error) {
      await inbox.reject(message, toError(error).message);
      logger.error(`An entry of ${inbox.key} is set aside in ${inbox.rejectedKey}: ${toError(error).message}`);
    }
  }
  await engine.seed(() => items);
  if (!engine.signal.aborted) await inbox.end(claim, 'acknowledge');
  return claim.messages.length - items.length;
}

/** An integer that a JavaScript number would round, such as a 64-bit id, becomes text. */
function parseItem(message: Buffer): object {
  const isTooLong = (token: string): boolean => /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token));
  const text = decodeStrictly(message, 'it');
  return parseJsonObject(
    /\d{16}/.test(text) ? text.replace(STRING_OR_NUMBER, (token) => (isTooLong(token) ? `"${token}"` : token)) : text,
  );
}
