import fc from 'fast-check';
import { expect, test } from 'vitest';
import { seed } from '../support/properties.js';
import { at, greet, output } from './contract.js';

const HOSTS = ['a', 'b', 'c'];
const CONCURRENCY = 2;
const wanted = fc.array(
  fc.record({ host: fc.constantFrom(...HOSTS), page: fc.nat(7), priority: fc.nat(2), dontFilter: fc.boolean() }),
  { maxLength: 4 },
);
const step = fc.record({
  action: fc.constantFrom('enqueue', 'lease', 'lease', 'settle', 'settle', 'giveBack'),
  pick: fc.nat(3),
  wanted,
});

/** Takes a store through random calls beside a list and a set, which say what each call must give. */
export function agreesWithModel(open) {
  async function check(steps) {
    const store = await open({ CONCURRENT_REQUESTS_PER_DOMAIN: CONCURRENCY });
    await store.settle((await store.lease(0)).seeding, output());
    await greet(store, ...HOSTS);
    const queue = [];
    const seen = new Set();
    const out = [];
    let serial = 0;

    async function commit(send, list) {
      const requests = list.map(({ host, page, ...options }) =>
        at(host, page, { ...options, meta: { serial: serial++ } }),
      );
      const fresh = requests.filter(({ url, dontFilter }) => dontFilter || seen.size < seen.add(url).size);
      queue.push(...fresh);
      const { enqueued, duplicates } = await send(output(requests));
      expect([enqueued, duplicates.length]).toEqual([fresh.length, requests.length - fresh.length]);
    }

    async function lease(limit) {
      const ready = () => queue.filter(({ slot }) => out.filter(({ host }) => host === slot).length < CONCURRENCY);
      const { leases, queued, finished } = await store.lease(limit);
      for (const given of leases) {
        const best = ready().sort((a, b) => b.priority - a.priority || a.meta.serial - b.meta.serial);
        const next = best.find(({ slot }) => slot === given.host);
        expect([given.request.meta.serial, given.request.priority]).toEqual([next?.meta.serial, best[0]?.priority]);
        queue.splice(queue.indexOf(next), 1);
        out.push(given);
      }
      expect(leases.length === limit || (leases.length < limit && ready().length === 0)).toBe(true);
      expect([queued, finished]).toEqual([queue.length, queue.length + out.length === 0]);
    }

    for (const { action, pick, wanted } of steps) {
      if (action === 'enqueue') await commit((result) => store.enqueue(result), wanted);
      else if (action === 'lease' || out.length === 0) await lease(pick);
      else {
        const [ended] = out.splice(pick % out.length, 1);
        if (action === 'settle') await commit((result) => store.settle(ended, result), wanted);
        else await store.giveBack(ended).then(() => queue.push(ended.request));
        expect(await store.settle(ended, output([at('a', 'late')]))).toBeNull();
      }
    }
  }

  test('it agrees with a simple model', () =>
    fc.assert(fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 60 }), check), {
      seed,
      numRuns: 15,
      endOnFailure: true,
    }));
}
