import dns, { type LookupAddress } from 'node:dns';
import type { LookupFunction } from 'node:net';
import { LruCache } from '../../base/lru-cache.js';

interface CachedAnswer {
  readonly addresses: Promise<LookupAddress[]>;
  readonly expiresAtMs: number;
}

/** Returns a caching wrapper of the system's resolver. Concurrent lookups share one query, and no failure is cached. */
export function cachedLookup(size: number, ttlSeconds: number): LookupFunction {
  const answers = new LruCache<string, CachedAnswer>(size);
  return (hostname, { family, hints, all }, callback) => {
    const key = `${family ?? 0} ${hostname}`;
    let answer = answers.get(key);
    if (!answer || answer.expiresAtMs < performance.now()) {
      const addresses = dns.promises.lookup(hostname, { family, hints, all: true });
      answer = answers.set(key, { addresses, expiresAtMs: performance.now() + ttlSeconds * 1000 });
    }
    answer.addresses.then(
      (addresses) => {
        if (all) callback(null, addresses);
        else callback(null, addresses[0]!.address, addresses[0]!.family);
      },
      (error: NodeJS.ErrnoException) => {
        answers.delete(key);
        callback(error, []);
      },
    );
  };
}
