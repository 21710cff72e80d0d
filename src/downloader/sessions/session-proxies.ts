import type { SessionRecord } from '../../api/scheduler/session-store.js';
import type { Request } from '../../http/request.js';

/** A proxy of `PROXY_POOL`, as this worker has experienced it. Times are those of `performance.now()`. */
export interface PooledProxy {
  readonly url: string;
  /** The URL without its credentials, for messages. */
  readonly label: string;
  consecutiveFailures: number;
  /** Until this time, the proxy is left out of the rotation. */
  restsUntilMs: number;
  /** Until this time, the proxy rests because a download through it got no response. */
  brokenUntilMs: number;
}

/** Whether a proxy has failed lately, and is left out of the rotation. */
export const isResting = ({ restsUntilMs }: PooledProxy): boolean => restsUntilMs > performance.now();

/**
 * Ties sessions to the proxies of `PROXY_POOL`. A session's record names its proxy without credentials, and each worker
 * finds the full URL in its own settings.
 */
export class SessionProxies {
  private readonly proxiesByRequest = new WeakMap<Request, PooledProxy>();

  constructor(private readonly proxies: readonly PooledProxy[]) {}

  /**
   * Chooses the proxy for a new session in the place `index`. In this order, it avoids a proxy that is resting, that of
   * the `previous` session in the place, and those of the `others`.
   */
  choose(index: number, previous: SessionRecord | undefined, others: Iterable<SessionRecord>): SessionRecord['proxy'] {
    const { proxies } = this;
    const previousProxy = previous && this.proxyOf(previous);
    const taken = new Set(Array.from(others, (session) => this.proxyOf(session)));
    const penaltyOf = (proxy: PooledProxy): number =>
      (isResting(proxy) ? 4 : 0) + (proxy === previousProxy ? 2 : 0) + (taken.has(proxy) ? 1 : 0);
    // Each place starts its search elsewhere, so that sessions which open at the same time get different proxies.
    const start = (previous?.proxy ? previous.proxy.index + 1 : index) % proxies.length;
    const candidates = [...proxies.slice(start), ...proxies.slice(0, start)];
    const best = candidates.reduce((leader, proxy) => (penaltyOf(proxy) < penaltyOf(leader) ? proxy : leader));
    return { index: proxies.indexOf(best), label: best.label };
  }

  /** Whether the session's proxy has just failed, and a new session could have one that has not. */
  hasBetterProxy(session: SessionRecord): boolean {
    const isBroken = this.proxyOf(session).brokenUntilMs > performance.now();
    return isBroken && !this.proxies.every(isResting);
  }

  /** Makes the request use the session's proxy. */
  assign(request: Request, session: SessionRecord): void {
    this.proxiesByRequest.set(request, this.proxyOf(session));
  }

  /** Returns and forgets the proxy that `assign` has chosen for the request, if any. */
  take(request: Request): PooledProxy | undefined {
    const proxy = this.proxiesByRequest.get(request);
    this.proxiesByRequest.delete(request);
    return proxy;
  }

  /** The pool may have been edited since the session was stored. Several proxies may differ only in credentials. */
  private proxyOf({ proxy }: SessionRecord): PooledProxy {
    const atIndex = this.proxies[(proxy?.index ?? 0) % this.proxies.length]!;
    if (atIndex.label === proxy?.label) return atIndex;
    return this.proxies.find(({ label }) => label === proxy?.label) ?? atIndex;
  }
}
