import type { Results } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { Mutex } from '../../base/async/mutex.js';
import { Notifier } from '../../base/async/notifier.js';
import {
  CloseSpider,
  DontCloseSpider,
  Interrupted,
  toError,
  TscrapyError,
  UsageError,
} from '../../base/errors/errors.js';
import { decodeText, encodingNamed } from '../../http/encoding/encoding.js';
import { redact } from '../../http/url/url.js';
import { toSequence } from '../../spiders/callback-results.js';
import { Inbox, type Claim } from './inbox.js';

const POLL_INTERVAL_MS = 1000;
/**
 * `spiderIdle` repeats every second, so a longer gap than this means that the crawl was busy, perhaps in another
 * worker.
 */
const MAX_IDLE_SIGNAL_GAP_MS = 2500;
/**
 * While download slots are unused, messages are taken until the queue is this long, since they may be for other hosts.
 */
const MAX_QUEUE_LENGTH = 10_000;
/** How much of a rejected message is logged. */
const LOGGED_MESSAGE_BYTES = 200;

/** What the feeder needs of its spider. */
export interface RedisFedSpider {
  readonly crawler: CrawlerContext;
  readonly redisBatchSize: number;
  makeRequestFromData(data: string): Results;
}

/**
 * Turns the messages at a spider's Redis key into requests, and keeps the crawl open while more may arrive.
 *
 * A pull claims a batch of messages, which return to the key if this process dies. The batch is acknowledged, and so
 * deleted, only when a kill can no longer lose its requests. With a durable scheduler (JOBDIR or Redis) that is when
 * they are queued, so batches are pulled as the queue drains. In memory it is when the crawl is idle again, so only
 * then is the next batch pulled.
 */
export class StartUrlFeeder {
  private readonly crawler: CrawlerContext;
  private readonly batchSize: number;
  /** Wakes the loop in `feed`. */
  private readonly notifier = new Notifier();
  private readonly pullMutex = new Mutex();
  /** The error of a failed pull. Later pulls throw it too, and take no more messages. */
  private pullFailure: { error: unknown } | undefined;
  /** The batch that a crawl in memory is working on. */
  private unacknowledgedClaim: Claim | undefined;
  /** Whether other processes had claims at the last pull. Their messages may still come back. */
  private othersHaveClaims = false;
  private idleSince: number | undefined;
  private lastIdleSignalAt = 0;

  private constructor(
    private readonly spider: RedisFedSpider,
    private readonly inbox: Inbox,
    private readonly encoding: string,
  ) {
    this.crawler = spider.crawler;
    const { settings } = this.crawler;
    this.batchSize =
      spider.redisBatchSize || settings.get('REDIS_START_URLS_BATCH_SIZE') || settings.get('CONCURRENT_REQUESTS');
  }

  /** Connects to Redis, and has a feeder serve the spider from the start of its crawl to the end. */
  static async attach(spider: RedisFedSpider): Promise<void> {
    const { logger, settings } = spider.crawler;
    if (!settings.get('REDIS_START_URLS_ENABLED')) return;
    // `latin-1` is Python's spelling.
    const encoding = encodingNamed(settings.get('REDIS_ENCODING').replace(/^latin-1$/i, 'latin1'));
    if (!encoding) throw new UsageError(`REDIS_ENCODING is "${settings.get('REDIS_ENCODING')}", which is no encoding.`);
    const inbox = await Inbox.ofStartUrls(spider.crawler);
    // Only the count is needed. The argument limits the list of rejected messages that comes with it.
    const { waiting } = await inbox.status(1);
    logger.info(`Reading start URLs from the Redis key ${inbox.key}, where ${waiting} wait.`);
    new StartUrlFeeder(spider, inbox, encoding).connectSignals();
  }

  private connectSignals(): void {
    const { engine, signals } = this.crawler;
    const fail = (error: unknown): void => engine.fail(error);
    let feeding: Promise<void> | undefined;
    signals.connect('engineStarted', () => {
      if (engine.durable) feeding = this.feed().catch(fail);
    });
    signals.connect('requestReachedDownloader', () => {
      this.idleSince = undefined;
      this.notifier.notify();
    });
    signals.connect('spiderIdle', async () => {
      const staysOpen = await this.handleIdle().catch(fail);
      if (staysOpen) throw new DontCloseSpider();
    });
    signals.connect('spiderClosed', async () => {
      this.notifier.notify();
      await Promise.allSettled([feeding, this.pullMutex.onIdle()]);
      await this.inbox.close().catch(fail);
    });
  }

  /** Keeps the queue of a durable scheduler filled until the crawl closes. */
  private async feed(): Promise<void> {
    const { engine, settings } = this.crawler;
    let lastPullAt = -Infinity;
    let lastPullHadMessages = true;
    for (;;) {
      const { state, queued, downloading } = engine.status();
      if (state === 'closing' || state === 'closed') return;
      const isPollDue = performance.now() >= lastPullAt + POLL_INTERVAL_MS;
      const isQueueShort = queued < this.batchSize;
      const hasUnusedSlots = downloading < settings.get('CONCURRENT_REQUESTS') && queued < MAX_QUEUE_LENGTH;
      // Between polls, Redis is asked again only if it had messages the last time.
      const shouldPull = isPollDue ? isQueueShort || hasUnusedSlots : isQueueShort && lastPullHadMessages;
      if (shouldPull && state !== 'paused') {
        lastPullAt = performance.now();
        lastPullHadMessages = await this.pull();
      }
      await this.notifier.wait(POLL_INTERVAL_MS);
    }
  }

  /** Handles `spiderIdle`, and returns whether the crawl must stay open. */
  private async handleIdle(): Promise<boolean> {
    const { engine, settings } = this.crawler;
    if (this.unacknowledgedClaim) await this.inbox.end(this.unacknowledgedClaim, 'acknowledge');
    this.unacknowledgedClaim = undefined;

    const now = performance.now();
    const wasBusy = now > this.lastIdleSignalAt + MAX_IDLE_SIGNAL_GAP_MS;
    const idleSince = wasBusy ? now : (this.idleSince ?? now);
    this.idleSince = idleSince;
    this.lastIdleSignalAt = now;
    // A setting of 0 means to wait for ever.
    const maxIdleMs = settings.get('MAX_IDLE_TIME_BEFORE_CLOSE') * 1000 || Infinity;
    const mayWaitLonger = now < idleSince + maxIdleMs;
    // With a durable scheduler, `feed` does the polling.
    if (mayWaitLonger && engine.durable) return true;

    const hadMessages = await this.pull();
    const hasWorkedMeanwhile = this.idleSince === undefined;
    return hadMessages || this.othersHaveClaims || mayWaitLonger || hasWorkedMeanwhile;
  }

  /** Queues the requests of one batch of messages, after any earlier pull. Returns whether there were messages. */
  private pull(): Promise<boolean> {
    return this.pullMutex.run(async () => {
      if (this.pullFailure) throw this.pullFailure.error;
      try {
        const { claim, othersHaveClaims } = await this.inbox.take(this.batchSize);
        this.othersHaveClaims = othersHaveClaims;
        if (!claim) return false;
        this.idleSince = undefined;
        await this.queueRequestsOf(claim);
        return true;
      } catch (error) {
        this.pullFailure = { error };
        throw error;
      }
    });
  }

  private async queueRequestsOf(claim: Claim): Promise<void> {
    const { engine } = this.crawler;
    const results = await this.toResults(claim);
    let isAcknowledgedByCommit = false;
    let isCommitted = false;
    // `seed` processes the results like start requests, and resolves once they are committed or abandoned.
    await engine.seed(() => {
      // `settle` stands for the commit, the atomic step that queues the results. Only `RedisScheduler` can include the
      // acknowledgement in it.
      const settle = engine.currentSettle()!;
      isAcknowledgedByCommit = settle.attach(this.inbox.acknowledgementOf(claim));
      settle.after(() => {
        isCommitted = true;
      });
      return results;
    });
    // A batch that was not queued returns to the key. A queued one is acknowledged as soon as a kill cannot lose it: by
    // the commit itself, right now, or for a crawl in memory in `handleIdle`.
    if (!isCommitted) await this.inbox.end(claim, 'giveBack');
    else if (isAcknowledgedByCommit) this.inbox.stopRenewing(claim);
    else if (engine.durable) await this.inbox.end(claim, 'acknowledge');
    else this.unacknowledgedClaim = claim;
  }

  /** Returns what `makeRequestFromData` makes of the messages. A message on which it throws is rejected as a whole. */
  private async toResults({ messages }: Claim): Promise<unknown[]> {
    const resultsByMessage: unknown[][] = [];
    for (const message of messages) {
      try {
        const returned = await this.spider.makeRequestFromData(this.decode(message));
        const results: unknown[] = [];
        for await (const result of toSequence(returned)) results.push(result);
        resultsByMessage.push(results);
      } catch (thrown) {
        if (thrown instanceof CloseSpider) this.crawler.engine.close(thrown.reason);
        // The message is not at fault, so it is not rejected. Its claim stays open, and is returned when the inbox
        // closes.
        if (thrown instanceof CloseSpider || thrown instanceof Interrupted) throw new Interrupted();
        await this.reject(message, toError(thrown));
      }
    }
    return resultsByMessage.flat();
  }

  private async reject(message: Buffer, error: Error): Promise<void> {
    const { logger, stats } = this.crawler;
    const excerpt = JSON.stringify(redact(message.toString('utf8', 0, LOGGED_MESSAGE_BYTES)));
    await this.inbox.reject(message, error.message);
    stats.incValue('redis/rejected_messages');
    logger.error({ err: error }, `The message ${excerpt} is set aside in ${this.inbox.rejectedKey}: ${error.message}`);
  }

  /** An error's text is a clause, which `reject` puts after a quote of the message. */
  private decode(message: Buffer): string {
    const text = decodeText(message, this.encoding);
    // The decoder turns invalid bytes into U+FFFD.
    const hasInvalidBytes = text.includes('\ufffd') && !message.includes('\ufffd');
    if (hasInvalidBytes) throw new TscrapyError(`it is not valid ${this.encoding}, which REDIS_ENCODING says it is`);
    return text;
  }
}
