import { hash } from 'node:crypto';
import type { CrawlerContext } from '../../api/context.js';
import type { DupeFilter, RequestFingerprinter } from '../../api/scheduler/dupe-filter.js';
import { Batcher } from '../../base/async/batcher.js';
import { UsageError } from '../../base/errors/errors.js';
import { WarnOnce } from '../../base/warn-once.js';
import type { Request } from '../../http/request.js';
import { canonicalizeUrl } from '../../http/url/canonical-url.js';
import { RedisConnection } from './connection.js';
import { filterKeys } from './crawl-keys.js';
import type { BloomShape } from './protocol.js';
import { ScriptCaller } from './script-caller.js';

const MAX_FINGERPRINTS_PER_CALL = 1000;
const HEARTBEATS_PER_LEASE_TIMEOUT = 4;

/** A fingerprint to look up, and the answer once its batch has been sent. */
interface SeenCheck {
  readonly fingerprint: string;
  isSeen: boolean;
}

/**
 * A duplicate filter whose seen set, the fingerprints of all requests so far, is in Redis. `RedisScheduler` checks that
 * set in the same Lua call that queues the requests, and does not call this class. With any other scheduler, this class
 * checks the set through `lua/seen.lua`.
 */
export class RedisDupeFilter implements DupeFilter {
  /** @internal The shape of the Bloom filter, or `undefined` for an exact set. */
  readonly bloom: BloomShape | undefined;
  private seenScript!: ScriptCaller;
  /** Keeps this process listed as a user of the set, so that another process does not clear it. */
  private heartbeat: NodeJS.Timeout | undefined;
  private readonly capacityWarning = new WarnOnce((message) => this.crawler.logger.warn(message));
  private readonly seenChecks = new Batcher<SeenCheck>((checks) => this.sendSeenChecks(checks), {
    schedule: queueMicrotask,
    maxSize: MAX_FINGERPRINTS_PER_CALL,
  });

  constructor(protected readonly crawler: CrawlerContext) {}

  async openSpider(): Promise<void> {
    const { engine, settings, signals } = this.crawler;
    if (settings.get('JOBDIR') !== null) {
      throw new UsageError(
        'A job has its own seen set. One in Redis could not share its commits, and a kill would lose requests.',
      );
    }
    const connection = RedisConnection.of(this.crawler);
    await connection.open();
    const keys = filterKeys(connection);
    const usersKey = connection.siblingKey(keys[0], 'users');
    this.seenScript = new ScriptCaller(connection, 'seen', [...keys, usersKey]);
    // An empty call registers this process as a user of the set.
    await this.callSeenScript({});
    const intervalMs = (settings.get('SCHEDULER_LEASE_TIMEOUT') * 1000) / HEARTBEATS_PER_LEASE_TIMEOUT;
    this.heartbeat = setInterval(() => {
      this.callSeenScript({}).catch((error: unknown) => engine.fail(error));
    }, intervalMs);
    signals.connect('statsSpiderClosing', (_, reason) => this.leaveSeenSet(reason));
  }

  requestSeen(request: Request): Promise<boolean> {
    const check = { fingerprint: this.crawler.fingerprinter.fingerprint(request).toWellFormed(), isSeen: false };
    return this.seenChecks.add(check).then(() => check.isSeen);
  }

  /** @internal Warns once that the Bloom filter is overfull. `exceededCapacity` is 0 while it is not. */
  warnIfFull(exceededCapacity: number): void {
    if (exceededCapacity === 0) return;
    this.capacityWarning.warn(
      `The Bloom filter is past its capacity of ${exceededCapacity} requests, and drops ever more new ones as duplicates. ` +
        'Raise BLOOMFILTER_CAPACITY for the next crawl.',
      'capacity',
    );
  }

  private async sendSeenChecks(checks: SeenCheck[]): Promise<void> {
    const answers = await this.callSeenScript({ fingerprints: checks.map(({ fingerprint }) => fingerprint) });
    for (const [index, check] of checks.entries()) check.isSeen = answers[index]!;
  }

  /**
   * The last process that uses the set clears it, since a set that outlived its queue would keep the next run from
   * fetching anything. The set is kept with `SCHEDULER_PERSIST`, and if an unfinished crawl has a `SCHEDULER` that may
   * resume it.
   */
  private async leaveSeenSet(closeReason: string): Promise<void> {
    const { settings } = this.crawler;
    clearInterval(this.heartbeat);
    const mayBeResumed = closeReason !== 'finished' && settings.get('SCHEDULER') !== null;
    await this.callSeenScript({ leave: { clear: !mayBeResumed && !settings.get('SCHEDULER_PERSIST') } });
    await this.seenScript.close();
  }

  /**
   * Returns for each fingerprint whether it was seen before. Every call also renews this process as a user of the set.
   */
  private async callSeenScript(fields: { fingerprints?: string[]; leave?: { clear: boolean } }): Promise<boolean[]> {
    const timeout = this.crawler.settings.get('SCHEDULER_LEASE_TIMEOUT') * 1000;
    const call = { fingerprints: [], ...fields, user: this.seenScript.name, bloom: this.bloom, timeout };
    const [exceededCapacity = 0, ...seenFlags] = (await this.seenScript.call(JSON.stringify(call))) as number[];
    this.warnIfFull(exceededCapacity);
    return seenFlags.map(Boolean);
  }
}

/** A seen set of fixed size on Redis bitmaps. It mistakes a new request for a duplicate at `BLOOMFILTER_ERROR_RATE`. */
export class BloomDupeFilter extends RedisDupeFilter {
  /** @internal */
  override readonly bloom: BloomShape;

  constructor(crawler: CrawlerContext) {
    super(crawler);
    const { settings } = crawler;
    const capacity = settings.get('BLOOMFILTER_CAPACITY');
    // These are the standard formulas for the optimal size of a Bloom filter.
    const hashes = -Math.log2(settings.get('BLOOMFILTER_ERROR_RATE'));
    const totalBits = Math.ceil((capacity * hashes) / Math.LN2);
    const maxBitsPerBlock = 8 * settings.get('BLOOMFILTER_BLOCK_SIZE');
    const blocks = Math.ceil(totalBits / maxBitsPerBlock);
    this.bloom = { capacity, blocks, bits: Math.ceil(totalBits / blocks), hashes: Math.max(Math.round(hashes), 1) };
  }
}

/** Computes the fingerprints of scrapy-redis, for a crawl that continues with a seen set that scrapy-redis wrote. */
export class ScrapyRedisFingerprinter implements RequestFingerprinter {
  fingerprint({ body, method, url }: Request): string {
    // The text must match Python's JSON exactly, including its spaces.
    const fields = `"body": "${body?.toString('hex') ?? ''}", "method": "${method}"`;
    return hash('sha1', `{${fields}, "url": ${JSON.stringify(canonicalizeUrl(url))}}`);
  }
}
