import type { Settings } from '../../api/settings/settings.js';
import { withJitter } from '../../base/async/backoff.js';

/**
 * One host's concurrency and delay, and its current load. A permit is one of the host's concurrency slots.
 * Times are in milliseconds, and points in time are values of `performance.now()`.
 *
 * `HostQueue` keeps one for each host of a crawl in memory or under `JOBDIR`, and asks it whether the host may be
 * served. A send is the moment at which a request goes out, which may be well after its permit was granted.
 */
export class HostLimits {
  concurrency: number;
  /** The time between two sends, before jitter. */
  delayMs: number;
  /** The Crawl-delay of robots.txt, which jitter does not undercut. */
  minDelayMs = 0;
  pausedUntil = -Infinity;
  /** Whether the host has sent any response yet. */
  hasAnswered = false;
  /** Whether the host has an outage (is down), during which none of its requests is leased (handed to the engine). */
  isSuspended = false;
  /**
   * The most permits while the host recovers from an outage. The limit starts at 1, and grows with each good response.
   */
  rampLimit = Infinity;
  /** How many permits are held. */
  activePermits = 0;
  /** How many of the held permits have not been used to send a request yet. */
  unsentPermits = 0;
  private readonly randomizesDelay: boolean;
  private lastSendAt = -Infinity;
  private jitterFactor = 1;

  constructor(host: string, settings: Settings) {
    const slots = settings.get('DOWNLOAD_SLOTS');
    const overrides = Object.hasOwn(slots, host) ? slots[host]! : {};
    this.concurrency = overrides.concurrency ?? settings.get('CONCURRENT_REQUESTS_PER_DOMAIN');
    this.delayMs = (overrides.delay ?? settings.get('DOWNLOAD_DELAY')) * 1000;
    this.randomizesDelay = overrides.randomizeDelay ?? settings.get('RANDOMIZE_DOWNLOAD_DELAY');
  }

  /** Whether another permit may be granted. */
  get hasCapacity(): boolean {
    // Until a host has answered, nothing is known of its robots.txt or of whether it is up, so it gets one permit.
    const maxPermits = this.hasAnswered ? Math.min(this.concurrency, this.rampLimit) : 1;
    return this.activePermits < maxPermits;
  }

  get hasDelay(): boolean {
    return this.delayMs + this.minDelayMs !== 0;
  }

  /** Whether one of the host's requests may be leased once `readyAt` has passed. */
  get canLease(): boolean {
    // With a delay, the time of the next send is not known until every held permit has been used to send.
    const isNextSendTimeKnown = this.unsentPermits === 0 || !this.hasDelay;
    return !this.isSuspended && this.hasCapacity && isNextSendTimeKnown;
  }

  /** When the host's pause and delay allow the next send. */
  get readyAt(): number {
    const gapMs = Math.max(this.delayMs * this.jitterFactor, this.minDelayMs);
    return Math.max(this.pausedUntil, this.lastSendAt + gapMs);
  }

  /** Starts the delay that follows a send. */
  recordSend(now: number): void {
    this.lastSendAt = now;
    // `withJitter(1)` is a random factor around 1. It is drawn once here, so that `readyAt` stays the same until the
    // next send.
    this.jitterFactor = this.randomizesDelay ? withJitter(1) : 1;
  }
}
