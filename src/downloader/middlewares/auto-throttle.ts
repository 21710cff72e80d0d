import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

const MAX_TRACKED_HOSTS = 50_000;

// A new delay is reported at once if it differs from the last report by both an absolute and a relative margin.
const MIN_CHANGE_SECONDS = 0.005;
const LARGE_INCREASE_FACTOR = 1.2;
const LARGE_DECREASE_FACTOR = 0.7;
const REPORT_INTERVAL_MS = 1000;

/** The delay between requests to one host. */
interface HostDelay {
  /** This worker's current estimate, in seconds. */
  delay: number;
  /** The delay that this worker last reported to the scheduler, in seconds. */
  reportedDelay: number;
  reportedAtMs: number;
}

/**
 * Adapts each host's delay to its latency, so that the host handles `AUTOTHROTTLE_TARGET_CONCURRENCY` requests at a
 * time on average. The delay rises at once when a host slows down, and falls gradually when it speeds up. This class
 * only estimates the delay, and reports it to the scheduler, which enforces it. A request's `slot` is the name under
 * which its host's limits apply: normally the host name.
 */
export class AutoThrottle implements DownloaderMiddleware {
  private readonly hostDelays = new LruCache<string, HostDelay>(MAX_TRACKED_HOSTS);
  /** The responses that came from the network. One that a middleware made, as the cache does, has no real latency. */
  private readonly downloadedResponses = new WeakSet<Response>();

  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('AUTOTHROTTLE_ENABLED')) throw new NotConfigured();
    crawler.signals.connect('responseDownloaded', (response) => {
      this.downloadedResponses.add(response);
    });
  }

  processRequest({ address, slot }: Request): Promise<void> | undefined {
    // Only the first request to a host has work to do here: it sets the host's starting delay.
    if (!address.isWeb || this.hostDelays.get(slot)) return undefined;
    const delay = this.clampDelay(slot, this.crawler.settings.get('AUTOTHROTTLE_START_DELAY'));
    return this.reportDelay(slot, this.hostDelays.set(slot, { delay, reportedDelay: delay, reportedAtMs: 0 }));
  }

  async processResponse({ meta, slot }: Request, response: Response): Promise<Response> {
    const { logger, settings } = this.crawler;
    const hostDelay = this.hostDelays.get(slot);
    const latency = meta.downloadLatency;
    if (
      !hostDelay ||
      latency === undefined ||
      meta.autothrottleDontAdjustDelay ||
      !this.downloadedResponses.has(response)
    ) {
      return response;
    }
    const targetDelay = latency / settings.get('AUTOTHROTTLE_TARGET_CONCURRENCY');
    const delay = this.clampDelay(slot, Math.max(targetDelay, (hostDelay.delay + targetDelay) / 2));
    // Errors and redirects arrive quickly even from a struggling host, so they may raise the delay but not lower it.
    const isAccepted = delay > hostDelay.delay || response.status < 300 || response.status === 304;
    if (isAccepted) hostDelay.delay = delay;
    if (settings.get('AUTOTHROTTLE_DEBUG')) {
      logger.info(
        `${slot} answered in ${Math.round(latency * 1000)} ms. Its delay is ${Math.round(hostDelay.delay * 1000)} ms.`,
      );
    }
    if (isAccepted && shouldReport(hostDelay)) await this.reportDelay(slot, hostDelay);
    return response;
  }

  /** Keeps a delay within the settings' bounds. The scheduler itself enforces a Crawl-delay as a further minimum. */
  private clampDelay(slot: string, delay: number): number {
    const { settings } = this.crawler;
    const slots = settings.get('DOWNLOAD_SLOTS');
    const slotDelay = Object.hasOwn(slots, slot) ? slots[slot]!.delay : undefined;
    const minDelay = slotDelay ?? settings.get('DOWNLOAD_DELAY');
    return Math.max(minDelay, Math.min(delay, settings.get('AUTOTHROTTLE_MAX_DELAY')));
  }

  private reportDelay(slot: string, hostDelay: HostDelay): Promise<void> {
    hostDelay.reportedDelay = hostDelay.delay;
    hostDelay.reportedAtMs = performance.now();
    return this.crawler.hosts.setDelay(slot, hostDelay.delay);
  }
}

/**
 * Whether to report the delay to the scheduler now. A report can cost a round trip to Redis, so small changes wait.
 * Even an unchanged delay is reported periodically, because another worker may have overwritten it.
 */
function shouldReport({ delay, reportedDelay, reportedAtMs }: HostDelay): boolean {
  const isLargeStep = Math.abs(delay - reportedDelay) > MIN_CHANGE_SECONDS;
  const isLargeRatio = delay > reportedDelay * LARGE_INCREASE_FACTOR || delay < reportedDelay * LARGE_DECREASE_FACTOR;
  return (isLargeStep && isLargeRatio) || performance.now() - reportedAtMs > REPORT_INTERVAL_MS;
}
