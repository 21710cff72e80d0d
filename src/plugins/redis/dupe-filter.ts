import { hash } from 'node:crypto';
import type { CrawlerContext } from '../../api/context.js';
import type { DupeFilter, RequestFingerprinter } from '../../api/scheduler/dupe-filter.js';
import { UsageError } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import { canonicalizeUrl } from '../../http/url/canonical-url.js';
import { Caller } from './script-caller.js';
import { Connection } from './connection.js';
import { filterKeys } from './crawl-keys.js';
import { gathering } from './gathering.js';
import type { BloomShape } from './protocol.js';

/** A seen set in Redis. The Redis scheduler has it built in, and beside another store it works alone. */
export class RedisDupeFilter implements DupeFilter {
  /** @internal */
  readonly bloom: BloomShape | undefined;
  private caller!: Caller;
  private heartbeat: NodeJS.Timeout | undefined;
  private warned = false;
  private readonly check = gathering((fingerprints: string[]) => this.call({ fingerprints }));

  constructor(protected readonly crawler: CrawlerContext) {}

  async openSpider(): Promise<void> {
    const { engine, settings, signals } = this.crawler;
    if (settings.get('JOBDIR') !== null) {
      throw new UsageError(
        'A job has its own seen set. One in Redis could not share its commits, and a kill would lose requests.',
      );
    }
    const connection = Connection.of(this.crawler);
    await connection.open();
    const keys = filterKeys(connection);
    this.caller = new Caller(connection, 'seen', [...keys, connection.beside(keys[0], 'users')]);
    await this.call({});
    const renew = (): void => void this.call({}).catch((error: unknown) => engine.fail(error));
    this.heartbeat = setInterval(renew, settings.get('SCHEDULER_LEASE_TIMEOUT') * 250);
    signals.connect('statsSpiderClosing', (_, reason) => this.leave(reason));
  }

  requestSeen(request: Request): Promise<boolean> {
    return this.check(this.crawler.fingerprinter.fingerprint(request).toWellFormed());
  }

  /** @internal `capacity` is 0 until the filter is past it. */
  warnIfFull(capacity: number): void {
    if (capacity === 0 || this.warned) return;
    this.warned = true;
    this.crawler.logger.warn(
      `The Bloom filter is past its capacity of ${capacity} requests, and drops ever more new ones as duplicates. ` +
        'Raise BLOOMFILTER_CAPACITY for the next crawl.',
    );
  }

  /** A seen set that outlived its queue would keep the next run from fetching anything. */
  private async leave(reason: string): Promise<void> {
    const { settings } = this.crawler;
    clearInterval(this.heartbeat);
    const resumable = reason !== 'finished' && settings.get('SCHEDULER') !== null;
    await this.call({ leave: { clear: !resumable && !settings.get('SCHEDULER_PERSIST') } });
    await this.caller.close();
  }

  private async call(fields: { fingerprints?: string[]; leave?: { clear: boolean } }): Promise<boolean[]> {
    const timeout = this.crawler.settings.get('SCHEDULER_LEASE_TIMEOUT') * 1000;
    const call = { fingerprints: [], ...fields, user: this.caller.name, bloom: this.bloom, timeout };
    const [passedCapacity = 0, ...seen] = (await this.caller.call(JSON.stringify(call))) as number[];
    this.warnIfFull(passedCapacity);
    return seen.map(Boolean);
  }
}

/** A seen set of fixed size on Redis bitmaps. It drops a new request as a duplicate at `BLOOMFILTER_ERROR_RATE`. */
export class BloomDupeFilter extends RedisDupeFilter {
  /** @internal */
  override readonly bloom: BloomShape;

  constructor(crawler: CrawlerContext) {
    super(crawler);
    const { settings } = crawler;
    const capacity = settings.get('BLOOMFILTER_CAPACITY');
    const hashes = -Math.log2(settings.get('BLOOMFILTER_ERROR_RATE'));
    const bits = Math.ceil((capacity * hashes) / Math.LN2);
    const blocks = Math.ceil(bits / (8 * settings.get('BLOOMFILTER_BLOCK_SIZE')));
    this.bloom = { capacity, blocks, bits: Math.ceil(bits / blocks), hashes: Math.max(Math.round(hashes), 1) };
  }
}

/** The fingerprints of scrapy-redis, for a crawl that goes on from a seen set that it wrote. */
export class ScrapyRedisFingerprinter implements RequestFingerprinter {
  fingerprint({ body, method, url }: Request): string {
    // Python's JSON, to the space.
    const fields = `"body": "${body?.toString('hex') ?? ''}", "method": "${method}"`;
    return hash('sha1', `{${fields}, "url": ${JSON.stringify(canonicalizeUrl(url))}}`);
  }
}
