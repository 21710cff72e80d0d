import type { Results } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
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

const POLL_MS = 1000;
/** While downloads stand unused, messages are taken until the queue is this long: they may be for other hosts. */
const LONGEST_QUEUE = 10_000;

/** What the feeder needs of its spider. */
export interface FedSpider {
  readonly crawler: CrawlerContext;
  readonly redisBatchSize: number;
  makeRequestFromData(data: string): Results;
}

/**
 * Turns the messages at a spider's Redis key into its requests. A durable store is fed as its queue drains. The memory
 * store is fed when it is idle, since only then is all that came of the last batch out of a kill's reach.
 */
export class StartUrlFeeder {
  private readonly crawler: CrawlerContext;
  private readonly batchSize: number;
  private readonly alarm = new Notifier();
  private pulling = Promise.resolve(false);
  /** The batch that the memory store is working on. */
  private held: Claim | undefined;
  private othersBusy = false;
  private idleSince: number | undefined;
  private lastIdle = 0;

  private constructor(
    private readonly spider: FedSpider,
    private readonly inbox: Inbox,
    private readonly encoding: string,
  ) {
    const { settings } = (this.crawler = spider.crawler);
    this.batchSize =
      spider.redisBatchSize || settings.get('REDIS_START_URLS_BATCH_SIZE') || settings.get('CONCURRENT_REQUESTS');
  }

  static async attach(spider: FedSpider): Promise<void> {
    const { engine, logger, settings, signals } = spider.crawler;
    if (!settings.get('REDIS_START_URLS_ENABLED')) return;
    const encoding = encodingNamed(settings.get('REDIS_ENCODING').replace(/^latin-1$/i, 'latin1'));
    if (!encoding) throw new UsageError(`REDIS_ENCODING is "${settings.get('REDIS_ENCODING')}", which is no encoding.`);
    const inbox = await Inbox.ofStartUrls(spider.crawler);
    const { waiting } = await inbox.status(1);
    logger.info(`Reading start URLs from the Redis key ${inbox.key}, where ${waiting} wait.`);

    const feeder = new StartUrlFeeder(spider, inbox, encoding);
    const fail = (error: unknown): void => engine.fail(error);
    let feeding: Promise<void> | undefined;
    signals.connect('engineStarted', () => void (feeding = engine.durable ? feeder.feed().catch(fail) : undefined));
    signals.connect('requestReachedDownloader', () => feeder.noteWork());
    signals.connect('spiderIdle', async () => {
      if (await feeder.keepsOpen().catch(fail)) throw new DontCloseSpider();
    });
    signals.connect('spiderClosed', async () => {
      feeder.alarm.notify();
      await Promise.allSettled([feeding, feeder.pulling]);
      await inbox.close().catch(fail);
    });
  }

  private noteWork(): void {
    this.idleSince = undefined;
    this.alarm.notify();
  }

  private async feed(): Promise<void> {
    const { engine, settings } = this.crawler;
    for (let pulledAt = -Infinity, more = true; ; await this.alarm.wait(POLL_MS)) {
      const { state, queued, downloading } = engine.status();
      if (state === 'closing' || state === 'closed') return;
      const due = performance.now() >= pulledAt + POLL_MS;
      const short = queued < this.batchSize;
      const starved = downloading < settings.get('CONCURRENT_REQUESTS') && queued < LONGEST_QUEUE;
      if (state === 'paused' || !(due ? short || starved : short && more)) continue;
      pulledAt = performance.now();
      more = await this.pull();
    }
  }

  private async keepsOpen(): Promise<boolean> {
    if (this.held) await this.inbox.end(this.held, 'acknowledge');
    this.held = undefined;
    const now = performance.now();
    // An idle spider is asked every second, so after a longer gap the crawl has been busy, if only elsewhere.
    if (now > this.lastIdle + 2.5 * POLL_MS) this.idleSince = undefined;
    this.lastIdle = now;
    this.idleSince = this.idleSince ?? now;
    const patience = this.crawler.settings.get('MAX_IDLE_TIME_BEFORE_CLOSE') * 1000 || Infinity;
    const patient = now < this.idleSince + patience;
    if (patient && this.crawler.engine.durable) return true;
    return (await this.pull()) || this.othersBusy || patient || this.idleSince === undefined;
  }

  /** Says whether there were messages. */
  private pull(): Promise<boolean> {
    return (this.pulling = this.pulling.then(async () => {
      const { engine } = this.crawler;
      const { claim, othersBusy } = await this.inbox.take(this.batchSize);
      this.othersBusy = othersBusy;
      if (!claim) return false;
      this.idleSince = undefined;
      const results = await this.convert(claim);
      let ended = false;
      let committed = false;
      await engine.seed(() => {
        const settle = engine.currentSettle()!;
        ended = settle.attach(this.inbox.endOf(claim));
        settle.after(() => (committed = true));
        return results;
      });
      if (!committed) await this.inbox.end(claim, 'giveBack');
      else if (ended) this.inbox.forget(claim);
      else if (engine.durable) await this.inbox.end(claim, 'acknowledge');
      else this.held = claim;
      return true;
    }));
  }

  private async convert({ messages }: Claim): Promise<unknown[]> {
    const { engine, logger, stats } = this.crawler;
    const results: unknown[][] = [];
    for (const message of messages) {
      try {
        const made: unknown[] = [];
        for await (const result of toSequence(await this.spider.makeRequestFromData(this.decode(message)))) {
          made.push(result);
        }
        results.push(made);
      } catch (thrown) {
        if (thrown instanceof CloseSpider) engine.close(thrown.reason);
        if (thrown instanceof CloseSpider || thrown instanceof Interrupted) throw new Interrupted();
        const error = toError(thrown);
        const start = redact(message.toString('utf8', 0, 200));
        await this.inbox.reject(message, error.message);
        stats.incValue('redis/rejected_messages');
        logger.error(
          { err: error },
          `The message ${JSON.stringify(start)} is set aside in ${this.inbox.rejectedKey}: ${error.message}`,
        );
      }
    }
    return results.flat();
  }

  private decode(message: Buffer): string {
    const text = decodeText(message, this.encoding);
    if (text.includes('\ufffd') && !message.includes('\ufffd')) {
      throw new TscrapyError(`it is not valid ${this.encoding}, which REDIS_ENCODING says it is`);
    }
    return text;
  }
}
