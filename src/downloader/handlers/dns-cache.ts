import dns, { type LookupAddress } from 'node:dns';
import type { LookupFunction } from 'node:net';
import { LruCache } from '../../base/lru-cache.js';

interface Answer {
  readonly addresses: Promise<LookupAddress[]>;
  readonly expires: number;
}

/** The system's resolver with a memory. Lookups of one name at once share a query, and failures are not kept. */
export function cachedLookup(size: number, seconds: number): LookupFunction {
  const answers = new LruCache<string, Answer>(size);
  return (hostname, { family, hints, all }, callback) => {
    const key = `${family ?? 0} ${hostname}`;
    let answer = answers.get(key);
    if (!answer || answer.expires < performance.now()) {
      const addresses = dns.promises.lookup(hostname, { family, hints, all: true });
      answer = answers.set(key, { addresses, expires: performance.now() + seconds * 1000 });
    }
    answer.addresses.then(
      (addresses) => (all ? callback(null, addresses) : callback(null, addresses[0]!.address, addresses[0]!.family)),
      (error: NodeJS.ErrnoException) => {
        answers.delete(key);
        callback(error, []);
      },
    );
  };
}
