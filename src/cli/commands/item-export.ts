// Moves the items of a Redis list into feeds, so that a kill loses none. Items are taken in claims. A claim reserves its
// items for this process, and returns them to the list if the process dies or ends without acknowledging it.
//
// A claim is acknowledged once its items are in the feeds' files. A spooled feed, such as a gzip, Parquet or S3 file,
// has its files only when it is closed. With such a feed all claims therefore stay open until `complete`.
import type { CrawlerContext } from '../../api/context.js';
import { sleep } from '../../base/async/abortable.js';
import { toError } from '../../base/errors/errors.js';
import { parseJsonObject } from '../../base/json-object.js';
import { WarnOnce } from '../../base/warn-once.js';
import { resolveFeedSpecs, type FeedSpec } from '../../feeds/feed-spec.js';
import { remoteSchemeOf } from '../../feeds/storage.js';
import { decodeStrictly } from '../../http/encoding/encoding.js';
import type { Claim, Inbox } from '../../plugins/redis/inbox.js';

const BATCH_SIZE = 1000;
const POLL_MS = 500;
const PLACEHOLDER_OF_ONE_RUN = /%\((?:run_id|time|batch_time)\)/;
/** Matches a string or a number in JSON. Strings are matched so that the digits inside them are passed over. */
const JSON_STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d[\d.e+-]*/gi;

/**
 * One run of `tscrapy redis export`. `source` has the spider's settings, `inbox` is the Redis list, and `writer` is a
 * crawler that only writes feeds.
 */
export class ItemExport {
  /** How many entries were set aside, because they are no items or a feed has left them out. */
  rejectedCount = 0;
  private readonly holdsClaims: boolean;
  private readonly claimTimeoutMs: number;
  /** The entry of the list from which each item was parsed. */
  private readonly entriesByItem = new WeakMap<object, Buffer>();
  /** The entries that have yet to be set aside, each with the reason. */
  private readonly rejections = new Map<Buffer, string>();

  constructor(
    private readonly source: CrawlerContext,
    private readonly inbox: Inbox,
    private readonly writer: CrawlerContext,
  ) {
    this.holdsClaims = resolveFeedSpecs(source).some(({ spooled }) => spooled);
    this.claimTimeoutMs = source.settings.get('SCHEDULER_LEASE_TIMEOUT') * 1000;
    writer.signals.connect('feedItemError', (item, { message }) => {
      // A spooled feed reports a copy, which has all that the feed would have written.
      const entry = this.entriesByItem.get(item) ?? Buffer.from(JSON.stringify(item));
      this.rejections.set(entry, message);
    });
  }

  /** Writes batches to the open feeds until the list is empty or the command is stopped. */
  async run(): Promise<void> {
    const { engine, logger } = this.writer;
    const notices = new WarnOnce((message) => logger.info(message));
    let waitedMs = 0;
    while (engine.status().state !== 'closing' && !engine.signal.aborted) {
      const { claim, othersHaveClaims } = await this.inbox.take(BATCH_SIZE);
      if (claim) {
        await this.exportBatch(claim);
        waitedMs = 0;
        continue;
      }
      if (!othersHaveClaims) return;
      // Two exports that both hold their claims to the end would wait for each other for ever.
      if (this.holdsClaims && waitedMs > this.claimTimeoutMs) {
        logger.warn('Another export still holds some items, so they are not in these feeds.');
        return;
      }
      notices.warn('Another export holds some items. If it was killed, they come back after SCHEDULER_LEASE_TIMEOUT.');
      await sleep(POLL_MS, engine.signal);
      waitedMs += POLL_MS;
    }
  }

  /** Removes the items that are still claimed from Redis. Call it only when the feeds have closed without an error. */
  async complete(): Promise<void> {
    if (!this.writer.engine.signal.aborted) await this.acknowledge();
  }

  /** Like `complete`, for an export that was stopped early. It also tells the user how to continue. */
  async completeAfterStop(): Promise<void> {
    const { logger } = this.writer;
    const upload = resolveFeedSpecs(this.source).find(isReplacedByEachExport);
    if (upload) {
      logger.warn(`All items stay in Redis, because the next export replaces ${upload.name}. Run the command again.`);
      return;
    }
    await this.complete();
    logger.warn(
      'Items are left in Redis. Export them with -o or to new files: -O would overwrite those that have left.',
    );
  }

  private async exportBatch({ messages }: Claim): Promise<void> {
    const { engine } = this.writer;
    const items: object[] = [];
    for (const entry of messages) {
      try {
        const item = parseItem(entry);
        this.entriesByItem.set(item, entry);
        items.push(item);
      } catch (error) {
        this.rejections.set(entry, toError(error).message);
      }
    }
    // `seed` handles the items as if `startRequests` had yielded them, and resolves once the feeds have taken them. It
    // never rejects: a feed that fails aborts the engine.
    await engine.seed(() => items);
    if (!this.holdsClaims && !engine.signal.aborted) await this.acknowledge();
  }

  /** Ends the open claims. The rejected entries are saved first, since they are in no feed. */
  private async acknowledge(): Promise<void> {
    const { inbox, rejections } = this;
    for (const [entry, reason] of rejections) {
      await inbox.reject(entry, reason);
      this.source.logger.error(`An entry of ${inbox.key} is set aside in ${inbox.rejectedKey}: ${reason}`);
    }
    this.rejectedCount += rejections.size;
    rejections.clear();
    await inbox.acknowledgeAll();
  }
}

/** An upload replaces the remote file of its name, even with `-o`. */
function isReplacedByEachExport({ uri }: FeedSpec): boolean {
  return remoteSchemeOf(uri) !== undefined && !PLACEHOLDER_OF_ONE_RUN.test(uri);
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
