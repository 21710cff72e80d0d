// Memory by pages and by fingerprints, and time by hosts. `node memory.mjs`
import { hash } from 'node:crypto';
import { alternate, crawl, inner, local, SHOP_SPIDER, startShop, timed, tscrapy } from './harness.mjs';

const { FingerprintSet } = await inner('scheduler/memory/fingerprint-set');

const small = await startShop(3000);
const large = await startShop(30_000);
await alternate('The shop by size', 1, {
  '3,000 pages': () => crawl(tscrapy(SHOP_SPIDER), small),
  '30,000 pages': () => crawl(tscrapy(SHOP_SPIDER), large),
});

await alternate('300,000 requests to a stub handler', 3, {
  '10 hosts': () => timed(local('many-hosts.mjs'), 300_000, 10),
  '100,000 hosts': () => timed(local('many-hosts.mjs'), 300_000, 100_000),
});

const seen = new FingerprintSet();
const count = 20_000_000;
let most = 0;
for (let n = 1; n <= count; n++) {
  if (!seen.add(hash('sha1', `${n}`))) throw new Error(`Fingerprint ${n} was taken for a duplicate`);
  if (n % 50_000 === 0) most = Math.max(most, seen.bytes / n);
}
if (seen.add(hash('sha1', '1'))) throw new Error('A fingerprint was forgotten');
console.log(`${count} fingerprints: ${(seen.bytes / count).toFixed(1)} bytes each, and at most ${most.toFixed(1)}`);
