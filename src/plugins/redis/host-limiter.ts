import type { HealthChange, HealthUpdate } from '../../api/scheduler/host-health.js';
import type { HostLimiter, Permit } from '../../api/scheduler/host-limiter.js';
import { withJitter } from '../../base/async/backoff.js';
import type { LeaseRegistry } from './lease-registry.js';
import type { Reply } from './protocol.js';
import { fromLua, type LuaList } from './scripts.js';
import type { WorkerLink } from './worker-link.js';

/**
 * When Redis leases a request for a host that has no delay, it also clears the request to be sent. For this long, the
 * worker may then send it without asking Redis again.
 */
const CLEARANCE_MS = 250;

/** A call of `acquire` that has no permit yet. */
interface PermitWaiter {
  readonly host: string;
  readonly resolve: (permit: Permit) => void;
}

/**
 * One worker's access to the host limits and host health that all workers share in Redis, where `lua/hosts.lua`
 * enforces them. A download holds a permit, which is one of its host's concurrency slots.
 *
 * `link` batches this worker's operations into calls of a Lua script. `send` waits for an operation's result, `post`
 * does not, and `handleReply` sees the reply to every call. A queued request gets its permit when it is leased (lent to
 * this worker). A download outside the queue asks with `acquire`, and a later reply grants the permit. `registry` knows
 * the id that each permit has in Redis.
 */
export class RedisHostLimiter implements HostLimiter {
  /** Until when each cleared permit may send without a round trip. A new pause or delay cancels all clearances. */
  private clearedUntil = new WeakMap<Permit, number>();
  /** The waiters, by the id that their permit will have. */
  private readonly waiters = new Map<string, PermitWaiter>();
  private lastWaiterNumber = 0;

  constructor(
    private readonly link: WorkerLink,
    private readonly registry: LeaseRegistry,
  ) {}

  acquire(host: string): Promise<Permit> {
    return new Promise((resolve) => this.requestPermit({ host, resolve }));
  }

  /**
   * Asks to send a request to `host` now. Returns 0 if it may go, the milliseconds to wait before asking again, or
   * `PERMIT_REVOKED` if Redis has taken the permit back.
   */
  async claimSend(permit: Permit, host: string): Promise<number> {
    const isCleared = host === permit.host && performance.now() < (this.clearedUntil.get(permit) ?? 0);
    this.clearedUntil.delete(permit);
    if (isCleared) return 0;
    const id = this.registry.idOf(permit);
    // `jitter` is a random factor around 1, by which Redis scales the host's delay if that is randomized.
    return this.link.send<number>({ op: 'claimSend', id, host: toWellFormed(host), jitter: withJitter(1) });
  }

  /**
   * Ends a permit. `answered` says that the host sent a response, and `served` that the response was no sign of an
   * outage.
   */
  release(permit: Permit, answered: boolean, served = false): Promise<void> {
    // Redis applies a worker's operations in order, so the caller need not wait for this one.
    this.link.post({ op: 'release', id: this.registry.idOf(permit), answered, served });
    return Promise.resolve();
  }

  async updateHealth(host: string, change: HealthChange): Promise<HealthUpdate> {
    type Result = Omit<HealthUpdate, 'probes'> & { probes: LuaList<string> };
    const result = await this.link.send<Result>({ op: 'health', host: toWellFormed(host), change });
    return { ...result, probes: fromLua(result.probes) };
  }

  async pause(host: string, seconds: number): Promise<void> {
    this.clearedUntil = new WeakMap();
    await this.link.send({ op: 'pause', host: toWellFormed(host), ms: Math.ceil(seconds * 1000) });
  }

  /** Sets the host's delay. With `floor`, it sets a separate minimum, such as the Crawl-delay of robots.txt. */
  async setDelay(host: string, seconds: number, { floor = false } = {}): Promise<void> {
    this.clearedUntil = new WeakMap();
    const name = floor ? 'floor' : 'delay';
    await this.link.send({ op: 'limit', host: toWellFormed(host), name, value: seconds * 1000 });
  }

  async setConcurrency(host: string, concurrency: number): Promise<void> {
    await this.link.send({ op: 'limit', host: toWellFormed(host), name: 'concurrency', value: concurrency });
  }

  /** Lets the permit's first `claimSend` succeed without a round trip, since Redis has already recorded that send. */
  clearToSend(permit: Permit): void {
    this.clearedUntil.set(permit, performance.now() + CLEARANCE_MS);
  }

  /** Hands the permits that a reply grants to their waiters. */
  handleReply(reply: Reply): void {
    // A worker rejoins after it was taken for dead or Redis has lost data, so Redis may have forgotten the waiters.
    if (reply.rejoined) this.requestAllAgain();
    for (const id of fromLua(reply.granted)) this.deliverPermit(id);
  }

  private deliverPermit(id: string): void {
    const waiter = this.waiters.get(id);
    if (!waiter) {
      // The waiter has asked again under a new id.
      this.link.post({ op: 'release', id, answered: false });
      return;
    }
    const permit = { host: waiter.host };
    this.waiters.delete(id);
    this.registry.add(permit, id);
    waiter.resolve(permit);
  }

  private requestAllAgain(): void {
    const waiters = [...this.waiters.values()];
    this.waiters.clear();
    for (const waiter of waiters) this.requestPermit(waiter);
  }

  /** Asks Redis for a permit, which a later reply delivers to `waiter`. */
  requestPermit(waiter: PermitWaiter): void {
    this.lastWaiterNumber += 1;
    // The prefix keeps these ids apart from those of leases, which are numbers.
    const id = `trip${this.lastWaiterNumber}`;
    this.waiters.set(id, waiter);
    this.link.post({ op: 'acquire', id, host: toWellFormed(waiter.host) });
  }
}

/** Replaces lone surrogates, which Lua's JSON reader refuses. */
const toWellFormed = (host: string): string => String(host).toWellFormed();
