// The host permits that this process holds.
//
// A lease comes with its host's permit, and may then wait in a downloader middleware for a download that another request
// has started, such as that of robots.txt. If that download needs the same permit, neither could ever go on. So while
// any download waits for a permit, the permits that nothing is being sent under are given up. A lease that has lost its
// permit acquires a new one when it is ready to send.
import type { Permit } from '../api/scheduler/host-limiter.js';
import type { Lease } from '../api/scheduler/request-queue.js';
import { unlessAborted } from '../base/async/abortable.js';
import type { EngineContext } from './engine-context.js';

/** An unused permit is given up after this long if a download waits for the same host. */
const IDLE_MS = 50;
/** It is given up after this long if a download waits for any host, since two workers may wait for each other's. */
const LONG_IDLE_MS = 1000;

/** A download's claim on one slot of a host. Other downloads may borrow it, and then send one at a time. */
export class HeldPermit {
  /** The host has given a response under this permit. */
  answered = false;
  /** That response was no sign of an outage. */
  served = false;
  /** Its own download is over. The permit is released as soon as no borrower uses it. */
  ended = false;
  /** How many sends use the permit or wait for their turn. */
  users = 0;
  /** How many of its downloads only wait for a host. A lease leaves its place in `CONCURRENT_REQUESTS` meanwhile. */
  waits = 0;
  idleSince = performance.now();
  acquiring: Promise<void> | undefined;
  private lastTurn: Promise<unknown> = Promise.resolve();

  constructor(
    readonly host: string,
    /** The store's permit. It is missing until it is acquired, and after it has been given up. */
    public permit: Permit | undefined,
  ) {}

  /** Runs `send` when the sends before it have ended. */
  inTurn<T>(send: () => Promise<T>): Promise<T> {
    const turn = this.lastTurn.then(send, send);
    this.lastTurn = turn;
    return turn;
  }
}

/** Acquires and releases permits, and keeps one that lies unused from blocking a download. */
export class Permits {
  private readonly held = new Set<HeldPermit>();
  private readonly waiting = new Set<HeldPermit>();
  private sweepTimer: NodeJS.Timeout | undefined;

  constructor(private readonly parts: EngineContext) {}

  /** Takes over the permit that came with a lease. */
  ofLease(lease: Lease): HeldPermit {
    const held = new HeldPermit(lease.host, lease);
    this.held.add(held);
    return held;
  }

  /** Whether this process is sending to the host, or is about to. */
  isBusyWith(host: string): boolean {
    for (const held of this.held) {
      if (held.host === host && (held.users > 0 || idleFor(held) < IDLE_MS)) return true;
    }
    return false;
  }

  /** Waits until `held` has a permit of the store's. */
  acquire(held: HeldPermit, signal: AbortSignal): Promise<void> {
    held.acquiring ??= this.askStore(held);
    return unlessAborted(held.acquiring, signal);
  }

  /** Forgets a permit that the store has taken back. */
  forget(held: HeldPermit): void {
    held.permit = undefined;
    this.held.delete(held);
  }

  /** Frees the host's slot now. A later send under `held` acquires a new permit. */
  async giveUp(held: HeldPermit): Promise<void> {
    const { permit } = held;
    if (!permit) return;
    this.forget(held);
    await this.parts.scheduler.release(permit, held.answered, held.served);
    this.parts.wake();
  }

  /** Ends the download that `held` belongs to. */
  end(held: HeldPermit): Promise<void> | undefined {
    held.ended = true;
    return this.releaseIfDone(held);
  }

  /** Ends one use of `held`, which began by raising its `users`. */
  endUse(held: HeldPermit): Promise<void> | undefined {
    held.users -= 1;
    held.idleSince = performance.now();
    return this.releaseIfDone(held);
  }

  private releaseIfDone(held: HeldPermit): Promise<void> | undefined {
    return held.ended && held.users === 0 ? this.giveUp(held) : undefined;
  }

  private async askStore(held: HeldPermit): Promise<void> {
    this.waiting.add(held);
    this.scheduleSweep();
    try {
      held.permit = await this.parts.scheduler.acquire(held.host);
    } finally {
      this.waiting.delete(held);
      held.acquiring = undefined;
    }
    this.held.add(held);
    // The download may have been given up while it waited.
    await this.releaseIfDone(held);
  }

  private scheduleSweep(): void {
    if (this.sweepTimer || this.waiting.size === 0 || this.parts.aborted.aborted) return;
    this.sweepTimer = setTimeout(() => {
      this.sweepTimer = undefined;
      this.giveUpIdlePermits();
      this.scheduleSweep();
    }, IDLE_MS).unref();
  }

  private giveUpIdlePermits(): void {
    if (this.waiting.size === 0 || this.parts.aborted.aborted) return;
    const wantedHosts = new Set(Array.from(this.waiting, ({ host }) => host));
    for (const held of this.held) {
      const longestIdle = wantedHosts.has(held.host) ? IDLE_MS : LONG_IDLE_MS;
      if (held.users === 0 && idleFor(held) >= longestIdle) this.giveUp(held).catch(this.parts.fail);
    }
  }
}

function idleFor(held: HeldPermit): number {
  return performance.now() - held.idleSince;
}
