import dns, { type LookupAddress } from 'node:dns';
import type { CrawlerContext } from '../../api/context.js';
import { errorCode, toError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';

/** Like Node's own sockets, a lookup asks only for the address families that this machine has. */
const LOOKUP_OPTIONS = { all: true, hints: process.platform === 'win32' ? 0 : dns.ADDRCONFIG } as const;
/** The failures that are about the name or its DNS server. Any other is this process's own, and is not remembered. */
const NAME_FAILURE_CODES = new Set(['ENOTFOUND', 'EAI_AGAIN', 'EAI_FAIL']);
/** This is less than the shortest wait before a retry with the default settings, so a first retry asks again. */
const MIN_FAILURE_TTL_MS = 200;
const MAX_FAILURE_TTL_MS = 10_000;
/** A name that nobody has asked for in this long starts again with the shortest memory of a failure. */
const FAILURE_STREAK_GAP_MS = 30_000;
const DEFAULT_THREAD_COUNT = 4;
const SLOW_QUEUE_MS = 2000;

interface CachedLookup {
  /**
   * The running lookup, and then its addresses or its error. The promise is not kept, because its async context holds
   * the request that started the lookup.
   */
  outcome: Promise<LookupAddress[]> | LookupAddress[] | Error;
  /** It is `Infinity` while the lookup runs. */
  expiresAtMs: number;
  /** When the first of the name's consecutive failures ended, if this lookup has failed. */
  failingSinceMs?: number;
}

/**
 * Resolves host names with the system's resolver, so that /etc/hosts and the like apply. With `DNSCACHE_ENABLED`,
 * concurrent lookups of a name share one query, and answers and failures are cached.
 *
 * The system's resolver blocks one of Node's pool threads for each lookup, and Node gives lookups only half of the
 * pool. A few names whose DNS server is dead can therefore delay all others. The `tscrapy` command enlarges the pool.
 * A program that uses the library has to do that itself, and gets a warning when its lookups have to wait.
 */
export class Resolver {
  private readonly cache: LruCache<string, CachedLookup> | undefined;
  private readonly answerTtlMs: number;
  private readonly lookupThreads = Math.ceil((Number(process.env.UV_THREADPOOL_SIZE) || DEFAULT_THREAD_COUNT) / 2);
  private runningLookups = 0;
  private hasWarnedOfThreads = false;

  constructor(private readonly crawler: CrawlerContext) {
    const { settings } = crawler;
    this.cache = settings.get('DNSCACHE_ENABLED') ? new LruCache(settings.get('DNSCACHE_SIZE')) : undefined;
    this.answerTtlMs = settings.get('DNSCACHE_TTL') * 1000;
  }

  /** Returns the name's addresses, in the system's order of preference. There is at least one. */
  resolve(hostname: string): Promise<LookupAddress[]> {
    const { cache } = this;
    if (!cache) return this.watchThreads(lookUpWithCallback(hostname));
    const previous = cache.get(hostname);
    const now = performance.now();
    if (previous && now < previous.expiresAtMs) {
      const { outcome } = previous;
      return outcome instanceof Error ? Promise.reject(outcome) : Promise.resolve(outcome);
    }

    const continuesStreak = previous !== undefined && now - previous.expiresAtMs < FAILURE_STREAK_GAP_MS;
    const failingSinceMs = continuesStreak ? previous.failingSinceMs : undefined;
    const addresses = this.watchThreads(dns.promises.lookup(hostname, LOOKUP_OPTIONS));
    const lookup = cache.set(hostname, { outcome: addresses, expiresAtMs: Infinity });
    addresses.then(
      (found) => {
        lookup.outcome = found;
        lookup.expiresAtMs = performance.now() + this.answerTtlMs;
      },
      (error: unknown) => {
        if (NAME_FAILURE_CODES.has(errorCode(error) ?? '')) {
          this.rememberFailure(lookup, toError(error), failingSinceMs);
        } else {
          cache.delete(hostname);
        }
      },
    );
    return addresses;
  }

  /**
   * A failure is remembered for half as long as the name has been failing. A dead name thus costs few lookups, while a
   * name that fails for a moment is asked for again by the next retry.
   */
  private rememberFailure(lookup: CachedLookup, error: Error, failingSinceMs: number | undefined): void {
    // Until its stack is read, an error holds the objects of its frames, which lead to the request too.
    void error.stack;
    lookup.outcome = error;
    const now = performance.now();
    lookup.failingSinceMs = failingSinceMs ?? now;
    const ttlMs = Math.max((now - lookup.failingSinceMs) / 2, MIN_FAILURE_TTL_MS);
    lookup.expiresAtMs = now + Math.min(ttlMs, MAX_FAILURE_TTL_MS, this.answerTtlMs);
  }

  /** Counts a running lookup, and warns if it was slow after it had found every thread busy. */
  private async watchThreads(lookup: Promise<LookupAddress[]>): Promise<LookupAddress[]> {
    const hadToWait = this.runningLookups >= this.lookupThreads;
    const startedAtMs = performance.now();
    this.runningLookups += 1;
    try {
      return await lookup;
    } finally {
      this.runningLookups -= 1;
      if (hadToWait && performance.now() - startedAtMs > SLOW_QUEUE_MS) this.warnOfThreads();
    }
  }

  private warnOfThreads(): void {
    if (this.hasWarnedOfThreads) return;
    this.hasWarnedOfThreads = true;
    const enoughThreads = Math.min(Math.max(4 * this.lookupThreads, 2 * this.concurrency, 64), 1024);
    this.crawler.logger.warn(
      `Slow DNS lookups are delaying those of other hosts, because Node runs only ${this.lookupThreads} at a time. ` +
        `Start the process with the environment variable UV_THREADPOOL_SIZE=${enoughThreads}.`,
    );
  }

  private get concurrency(): number {
    return this.crawler.settings.get('CONCURRENT_REQUESTS');
  }
}

/** Calls `dns.lookup` as Node's own sockets do, so that a program that has replaced that function is obeyed. */
function lookUpWithCallback(hostname: string): Promise<LookupAddress[]> {
  return new Promise((resolve, reject) => {
    dns.lookup(hostname, LOOKUP_OPTIONS, (error, addresses) => {
      if (error) reject(error);
      else resolve(addresses);
    });
  });
}
