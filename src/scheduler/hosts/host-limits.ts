import type { Settings } from '../../api/settings/settings.js';

/** How hard one host may be crawled, and how hard it is being crawled. Times are in milliseconds. */
export class HostLimits {
  concurrency: number;
  delay: number;
  /** A Crawl-delay, which jitter does not undercut. */
  floor = 0;
  pausedUntil = -Infinity;
  answered = false;
  /** The host has an outage, so none of its requests is leased. */
  suspended = false;
  /** The most permits while the host recovers from an outage. It starts at 1, and grows with each good response. */
  rampLimit = Infinity;
  /** Permits that are out. */
  active = 0;
  /** Permits under which nothing has been sent yet. */
  unsent = 0;
  private readonly randomize: boolean;
  private lastSend = -Infinity;
  private jitter = 1;

  constructor(name: string, settings: Settings) {
    const slots = settings.get('DOWNLOAD_SLOTS');
    const own = Object.hasOwn(slots, name) ? slots[name]! : {};
    this.concurrency = own.concurrency ?? settings.get('CONCURRENT_REQUESTS_PER_DOMAIN');
    this.delay = (own.delay ?? settings.get('DOWNLOAD_DELAY')) * 1000;
    this.randomize = own.randomizeDelay ?? settings.get('RANDOMIZE_DOWNLOAD_DELAY');
  }

  /** Until a host has answered, nothing is known of its robots.txt, or of whether it is up. */
  get hasRoom(): boolean {
    return this.active < (this.answered ? Math.min(this.concurrency, this.rampLimit) : 1);
  }

  /** With a delay, the time of the next send is not known until the last permit has been used. */
  get canLease(): boolean {
    return !this.suspended && this.hasRoom && (this.unsent === 0 || this.delay + this.floor === 0);
  }

  get readyAt(): number {
    return Math.max(this.pausedUntil, this.lastSend + Math.max(this.delay * this.jitter, this.floor));
  }

  recordSend(now: number): void {
    this.lastSend = now;
    this.jitter = this.randomize ? 0.5 + Math.random() : 1;
  }
}
