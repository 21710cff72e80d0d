// Tracks the permits that this process holds. A permit is one of a host's download slots, which the crawl store grants.
//
// A leased request comes with its host's permit. It may then wait in a downloader middleware for a download that
// another request has started, such as that of robots.txt. If that download needs the same permit, the two would
// deadlock. So while any download waits for a permit, the permits that are not being used to send are released. A lease
// that has lost its permit acquires a new one when it is ready to send.
//
// A leased request is one that the queue has lent to this process. A direct download is one that a component makes with
// `engine.download`, outside the queue. The crawl store is the scheduler's state, which all workers share.
import type { Permit } from '../api/scheduler/host-limiter.js';
import type { Lease } from '../api/scheduler/request-queue.js';
import { unlessAborted } from '../base/async/abortable.js';
import { Mutex } from '../base/async/mutex.js';
import type { EngineContext } from './engine-context.js';

/** An unused permit is released after this long if a download waits for the same host. */
const IDLE_MS = 50;
/**
 * An unused permit is released after this long if a download waits for any host: two workers may each hold the other's.
 */
const LONG_IDLE_MS = 1000;

/**
 * A download's claim on one slot of a host. The claim outlasts the store's permit, which can be released and acquired
 * again. Direct downloads that are made within the owning download borrow the claim.
 */
export class HeldPermit {
  /** Whether the host has sent a response under this permit. */
  answered = false;
  /** Whether such a response showed that the host is up, unlike a 503 for example. */
  served = false;
  /** Whether the owning download is over. The permit is released as soon as no borrower uses it. */
  isOwnerDone = false;
  /** How many sends are using the permit or waiting in `sends`. */
  users = 0;
  /**
   * How many of its downloads are waiting for a host. Meanwhile the lease does not count against `CONCURRENT_REQUESTS`.
   */
  hostWaits = 0;
  idleSince = performance.now();
  /** The pending call for a new permit, which all users of the claim share. */
  acquiring: Promise<void> | undefined;
  /** The owner and its borrowers send one at a time, since they share one slot. */
  readonly sends = new Mutex();

  constructor(
    readonly host: string,
    /** The store's permit. It is missing until it is acquired, and after it has been released. */
    public permit: Permit | undefined,
  ) {}
}

/** Acquires and releases permits, and keeps an unused permit from blocking another download. */
export class Permits {
  /** The claims that have a permit now. */
  private readonly held = new Set<HeldPermit>();
  /** The claims that wait for one. */
  private readonly waiting = new Set<HeldPermit>();
  private sweepTimer: NodeJS.Timeout | undefined;

  constructor(private readonly context: EngineContext) {}

  /** Starts to track the permit that came with a lease. */
  adopt(lease: Lease): HeldPermit {
    const held = new HeldPermit(lease.host, lease);
    this.held.add(held);
    return held;
  }

  /** Whether this process is sending to the host, or is about to. */
  isBusyWith(host: string): boolean {
    for (const held of this.held) {
      if (held.host === host && (held.users > 0 || idleMs(held) < IDLE_MS)) return true;
    }
    return false;
  }

  /** Waits until the store has granted `held` a permit. */
  acquire(held: HeldPermit, signal: AbortSignal): Promise<void> {
    held.acquiring ??= this.acquireFromStore(held);
    return unlessAborted(held.acquiring, signal);
  }

  /** Forgets a permit without releasing it, because the store has already taken it back. */
  forget(held: HeldPermit): void {
    held.permit = undefined;
    this.held.delete(held);
  }

  /** Frees the host's slot now. A later send under `held` acquires a new permit. */
  async release(held: HeldPermit): Promise<void> {
    const { permit } = held;
    if (!permit) return;
    this.forget(held);
    await this.context.store.hosts.release(permit, held.answered, held.served);
    this.context.wake();
  }

  /** Records that the download which owns `held` is over. */
  endDownload(held: HeldPermit): Promise<void> | undefined {
    held.isOwnerDone = true;
    return this.releaseIfDone(held);
  }

  /** Records that one more send needs `held`. Each call must be followed by one of `endUse`. */
  beginUse(held: HeldPermit): void {
    held.users += 1;
  }

  endUse(held: HeldPermit): Promise<void> | undefined {
    held.users -= 1;
    held.idleSince = performance.now();
    return this.releaseIfDone(held);
  }

  private releaseIfDone(held: HeldPermit): Promise<void> | undefined {
    return held.isOwnerDone && held.users === 0 ? this.release(held) : undefined;
  }

  private async acquireFromStore(held: HeldPermit): Promise<void> {
    this.waiting.add(held);
    this.scheduleSweep();
    try {
      held.permit = await this.context.store.hosts.acquire(held.host);
    } finally {
      this.waiting.delete(held);
      held.acquiring = undefined;
    }
    this.held.add(held);
    // The download may have been cancelled while it waited.
    await this.releaseIfDone(held);
  }

  /** Releases idle permits at intervals, for as long as any download waits for a permit. */
  private scheduleSweep(): void {
    if (this.sweepTimer || this.waiting.size === 0 || this.context.abortSignal.aborted) return;
    this.sweepTimer = setTimeout(() => {
      this.sweepTimer = undefined;
      this.releaseIdlePermits();
      this.scheduleSweep();
    }, IDLE_MS).unref();
  }

  private releaseIdlePermits(): void {
    if (this.waiting.size === 0 || this.context.abortSignal.aborted) return;
    const wantedHosts = new Set(Array.from(this.waiting, ({ host }) => host));
    for (const held of this.held) {
      const maxIdleMs = wantedHosts.has(held.host) ? IDLE_MS : LONG_IDLE_MS;
      if (held.users === 0 && idleMs(held) >= maxIdleMs) this.release(held).catch(this.context.fail);
    }
  }
}

function idleMs(held: HeldPermit): number {
  return performance.now() - held.idleSince;
}
