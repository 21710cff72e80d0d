import { hash } from 'node:crypto';
import { expect, test } from 'vitest';
import { FingerprintSet } from '../../../src/scheduler/memory/fingerprint-set.js';
import { range } from '../../support/crawling.js';

test('it knows every fingerprint as it grows, at 32 bytes each or less', () => {
  const set = new FingerprintSet();
  const digests = range(100_000).map((n) => hash('sha1', String(n)));
  let mostBytes = 0;
  const refused = digests.filter((digest, count) => {
    if (count >= 5000 && count % 100 === 0) mostBytes = Math.max(mostBytes, set.bytes / count);
    return !set.add(digest);
  });
  expect([refused, digests.filter((digest) => set.add(digest))]).toEqual([[], []]);
  expect(mostBytes).toBeLessThanOrEqual(32);
});

test('one bit tells two fingerprints apart, and zeros are no empty slot', () => {
  const set = new FingerprintSet();
  const digests = [0n, ...range(128).map((bit) => 1n << BigInt(159 - bit))].map((n) =>
    n.toString(16).padStart(40, '0'),
  );
  expect(digests.filter((digest) => set.add(digest))).toEqual(digests);
  expect(digests.filter((digest) => set.add(digest))).toEqual([]);
});
