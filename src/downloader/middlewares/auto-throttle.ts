import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/** One host's delay in seconds: as this worker reckons it, and as it last told the scheduler. */
interface Pace {
  delay: number;
  told: number;
  toldAt: number;
}

/** Fits each host's delay to its latency, so that it works on `AUTOTHROTTLE_TARGET_CONCURRENCY` requests on average. */
export class AutoThrottle implements DownloaderMiddleware {
  private readonly paces = new LruCache<string, Pace>(50_000);
  /** Responses that a middleware made, as the cache does, tell nothing of the host. */
  private readonly downloaded = new WeakSet<Response>();

  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('AUTOTHROTTLE_ENABLED')) throw new NotConfigured();
    crawler.signals.connect('responseDownloaded', (response) => void this.downloaded.add(response));
  }

  processRequest({ address, slot }: Request): Promise<void> | undefined {
    if (!address.isWeb || this.paces.get(slot)) return undefined;
    const delay = this.bounded(slot, this.crawler.settings.get('AUTOTHROTTLE_START_DELAY'));
    return this.tell(slot, this.paces.set(slot, { delay, told: delay, toldAt: 0 }));
  }

  async processResponse({ meta, slot }: Request, response: Response): Promise<Response> {
    const { logger, settings } = this.crawler;
    const pace = this.paces.get(slot);
    const latency = meta.downloadLatency;
    if (!pace || latency === undefined || meta.autothrottleDontAdjustDelay || !this.downloaded.has(response)) {
      return response;
    }
    const wanted = latency / settings.get('AUTOTHROTTLE_TARGET_CONCURRENCY');
    const delay = this.bounded(slot, Math.max(wanted, (pace.delay + wanted) / 2));
    // Errors and redirects come quickly even from a host that is struggling.
    const counts = delay > pace.delay || response.status < 300 || response.status === 304;
    if (counts) pace.delay = delay;
    if (settings.get('AUTOTHROTTLE_DEBUG')) {
      logger.info(
        `${slot} answered in ${Math.round(latency * 1000)} ms. Its delay is ${Math.round(pace.delay * 1000)} ms.`,
      );
    }
    if (counts && isWorthTelling(pace)) await this.tell(slot, pace);
    return response;
  }

  /** A Crawl-delay needs no care here: the scheduler keeps it as a floor under any delay. */
  private bounded(slot: string, delay: number): number {
    const { settings } = this.crawler;
    const slots = settings.get('DOWNLOAD_SLOTS');
    const least = (Object.hasOwn(slots, slot) ? slots[slot]!.delay : undefined) ?? settings.get('DOWNLOAD_DELAY');
    return Math.max(least, Math.min(delay, settings.get('AUTOTHROTTLE_MAX_DELAY')));
  }

  private tell(slot: string, pace: Pace): Promise<void> {
    pace.told = pace.delay;
    pace.toldAt = performance.now();
    return this.crawler.hosts.setDelay(slot, pace.delay);
  }
}

/** Telling costs a round trip to Redis, so small changes wait. Even none is told in time: another worker may have spoken. */
function isWorthTelling({ delay, told, toldAt }: Pace): boolean {
  const isLarge = Math.abs(delay - told) > 0.005 && (delay > told * 1.2 || delay < told * 0.7);
  return isLarge || performance.now() - toldAt > 1000;
}
