import { Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { range, until } from '../support/crawling.js';
import { agreesWithModel } from './model.js';

export const at = (host, path, options = {}) => new Request(`http://${host}.test/${path}`, options);
export const output = (requests = [], items = [], effects = []) => ({ requests, items, effects });
export const pathsOf = (leases) => leases.map(({ request }) => request.address.pathname.slice(1));

/** Takes a lease through a whole exchange that produces `result`. */
export async function serve(store, lease, result = output()) {
  await store.claimSend(lease, lease.host);
  await store.release(lease, true);
  return store.settle(lease, result);
}

/** Serves all that is ready, one at a time. */
export async function drain(store) {
  const served = [];
  for (let lease; ([lease] = (await store.lease(1)).leases).length > 0; served.push(lease)) await serve(store, lease);
  return pathsOf(served);
}

/** Makes the hosts ones that have answered. */
export async function greet(store, ...hosts) {
  for (const host of hosts) await store.release(await store.acquire(`${host}.test`), true);
}

export const nextLease = (store) => until(async () => (await store.lease(1)).leases[0]);

/** What every store must do. `open(settings)` gives an open, empty one. */
export function schedulerContract(open) {
  async function seeded(settings = {}, requests = []) {
    const store = await open({ RANDOMIZE_DOWNLOAD_DELAY: false, ...settings });
    await store.settle((await store.lease(0)).seeding, output(requests));
    return store;
  }

  agreesWithModel(open);

  describe('enqueue', () => {
    test('filters duplicates, within a call and across calls', async () => {
      const store = await seeded();
      const first = at('a', '1?x&y');
      const again = at('a', '1?y&x');
      const later = at('a', '1?x&y#z');
      expect(await store.enqueue(output([first, again]))).toMatchObject({ enqueued: 1, duplicates: [again] });
      expect(await store.enqueue(output([later, at('a', '2')]))).toMatchObject({ enqueued: 1, duplicates: [later] });
    });

    test('keeps identical dontFilter requests apart, and lets a repeat through', async () => {
      const twice = range(2).map(() => at('a', '1', { dontFilter: true }));
      const store = await seeded({}, [at('a', '1'), ...twice, at('a', '1').repeat()]);
      expect(await drain(store)).toEqual(['1', '1', '1', '1']);
    });
  });

  describe('the health of a host', () => {
    const outageIn = (state, probeAt = 0) => ({ state, since: 0, probeAt, probeInterval: 0, probesSent: 1 });

    async function setOutage(store, next) {
      const { version } = await store.updateHealth('a.test', {});
      return store.updateHealth('a.test', { outage: { version, next } });
    }

    test('keeps its first and its latest probe, and counts failures until one request is served', async () => {
      const store = await seeded();
      expect(await store.updateHealth('a.test', { failed: true })).toMatchObject({ probes: [], failures: 0 });
      for (const probe of ['first', 'second', 'third']) await store.updateHealth('a.test', { probe, failed: true });
      expect(await store.updateHealth('a.test', {})).toMatchObject({ probes: ['third', 'first'], failures: 3 });
      await store.release(await store.acquire('a.test'), true, true);
      expect((await store.updateHealth('a.test', {})).failures).toBe(0);
    });

    test('lets only one of two workers replace its outage', async () => {
      const store = await seeded();
      const { version } = await store.updateHealth('a.test', {});
      const change = { outage: { version, next: outageIn('suspected') } };
      const updates = await Promise.all([store.updateHealth('a.test', change), store.updateHealth('a.test', change)]);
      expect(updates.map(({ replaced }) => replaced)).toEqual([true, false]);
    });

    test('keeps it from being leased during an outage, and ramps it up afterwards', async () => {
      const store = await seeded({}, [...range(9).map((n) => at('a', n)), at('b', 'other')]);
      await greet(store, 'a');
      await setOutage(store, outageIn('down'));
      const batch = await store.lease(9);
      expect([pathsOf(batch.leases), batch.outages.probesDue]).toEqual([['other'], ['a.test']]);

      await setOutage(store, undefined);
      const sizes = [];
      while (sizes.length < 3) {
        const { leases } = await store.lease(9);
        sizes.push(leases.length);
        for (const lease of leases) await store.release(lease, true, true);
      }
      expect(sizes).toEqual([1, 2, 4]);
    });
  });

  describe('lease', () => {
    test.each([
      ['priority', ['high', ...range(11).map(String), 'low']],
      ['fifo', ['low', ...range(11).map(String), 'high']],
      ['lifo', ['high', ...range(11).map(String).reverse(), 'low']],
    ])('keeps the order %s', async (order, expected) => {
      const low = at('a', 'low', { priority: -1.5 });
      const high = at('a', 'high', { priority: 10 });
      const store = await seeded({ SCHEDULER_QUEUE_CLASS: order }, [low, ...range(11).map((n) => at('a', n)), high]);
      expect(await drain(store)).toEqual(expected);
    });

    test('lets hosts take turns among equals, after higher priorities', async () => {
      const requests = ['a1', 'a2', 'a3', 'b1', 'b2'].map((name) => at(name[0], name));
      const store = await seeded({}, [...requests, at('c', 'c1', { priority: 1 }), at('c', 'c2', { priority: 1 })]);
      expect(await drain(store)).toEqual(['c1', 'c2', 'a1', 'b1', 'a2', 'b2', 'a3']);
    });

    test('gives a host one request until it has answered, then up to its concurrency', async () => {
      const store = await seeded(
        { CONCURRENT_REQUESTS_PER_DOMAIN: 3 },
        range(9).map((n) => at('a', n)),
      );
      const { leases } = await store.lease(9);
      expect([leases.length, (await store.lease(9)).leases.length]).toEqual([1, 0]);
      await store.release(leases[0], true);
      expect(pathsOf((await store.lease(9)).leases)).toEqual(['1', '2', '3']);
      await store.setConcurrency('a.test', 4);
      expect(await store.lease(9)).toMatchObject({ leases: [{ host: 'a.test' }], queued: 4 });
    });

    test('takes limits by host from DOWNLOAD_SLOTS, and by slot from meta', async () => {
      const shared = range(3).map((n) => at(`h${n}`, n, { meta: { downloadSlot: 'a.test' } }));
      const store = await seeded({ DOWNLOAD_SLOTS: { 'a.test': { concurrency: 2 } } }, shared);
      await greet(store, 'a');
      expect((await store.lease(9)).leases).toHaveLength(2);
    });

    test('holds back a host in its delay, and no other', async () => {
      const requests = [at('a', 'a1'), at('a', 'a2'), at('b', 'b1'), at('b', 'b2')];
      const store = await seeded({ DOWNLOAD_SLOTS: { 'a.test': { delay: 100 } } }, requests);
      expect(await drain(store)).toEqual(['a1', 'b1', 'b2']);
      const { readyIn, finished } = await store.lease(1);
      expect([readyIn > 50_000, readyIn <= 100_000, finished]).toEqual([true, true, false]);
    });

    test('counts a delay from the real send, so it gives one request at a time', async () => {
      const store = await seeded({ DOWNLOAD_DELAY: 0.1 }, [at('a', 1), at('a', 2)]);
      await greet(store, 'a');
      const { leases } = await store.lease(9);
      const before = performance.now();
      expect([leases.length, await store.claimSend(leases[0], 'a.test')]).toEqual([1, 0]);
      await nextLease(store);
      expect(performance.now() - before).toBeGreaterThan(98);
    });

    test('applies a newly learnt floor to a request that is already leased', async () => {
      const store = await seeded({}, [at('a', 1)]);
      const lease = await nextLease(store);
      expect(await store.claimSend(lease, 'a.test')).toBe(0);
      await store.setDelay('a.test', 100, { floor: true });
      await store.setDelay('a.test', 0);
      expect(await store.claimSend(lease, 'a.test')).toBeGreaterThan(50_000);
    });

    test('keeps the longer of two pauses', async () => {
      const store = await seeded({}, [at('a', 'a1'), at('b', 'b1')]);
      await store.pause('a.test', 100);
      await store.pause('a.test', 0);
      await store.pause('b.test', 0.05);
      expect(pathsOf([await nextLease(store)])).toEqual(['b1']);
      expect(await drain(store)).toEqual([]);
    });

    test("waits for a request's notBefore, without holding up its host", async () => {
      const soon = Date.now() + 300;
      const requests = [at('a', 'never', { notBefore: soon + 1e6 }), at('a', 'soon', { notBefore: soon })];
      const store = await seeded({}, [at('a', 'now'), ...requests]);
      await greet(store, 'a');
      expect(pathsOf([await nextLease(store), await nextLease(store)])).toEqual(['now', 'soon']);
      expect(Date.now()).toBeGreaterThanOrEqual(soon - 2);
      expect(await store.lease(9)).toMatchObject({ leases: [], queued: 1 });
    });
  });

  describe('settle', () => {
    test('commits follow-ups and items once, however often it is repeated', async () => {
      const store = await seeded({}, [at('a', 1)]);
      const lease = await nextLease(store);
      const result = output([at('a', 2, { dontFilter: true })], [{ n: 1 }]);
      expect(await serve(store, lease, result)).toMatchObject({ enqueued: 1, duplicates: [] });
      await store.settle(lease, result);
      expect([await drain(store), await store.takeItems()]).toEqual([['2'], [{ n: 1 }]]);
      expect(await store.takeItems()).toEqual([]);
    });

    test('includes what was staged', async () => {
      const store = await seeded({}, [at('a', 1)]);
      const lease = await nextLease(store);
      await store.stage(lease, output([at('a', 2)], [{ n: 1 }]));
      await serve(store, lease, output([at('a', 2), at('a', 3)], [{ n: 2 }]));
      expect([await drain(store), await store.takeItems()]).toEqual([
        ['2', '3'],
        [{ n: 1 }, { n: 2 }],
      ]);
    });

    test('is refused after the lease was given back, and the request keeps its place', async () => {
      const store = await seeded({}, [at('a', 1), at('a', 2)]);
      const lease = await nextLease(store);
      await store.giveBack(lease);
      expect(await store.settle(lease, output([], [{ n: 1 }]))).toBeNull();
      expect([await drain(store), await store.takeItems()]).toEqual([['1', '2'], []]);
    });
  });

  test('a side trip waits for a permit, and gets it before any lease', async () => {
    const store = await seeded({ CONCURRENT_REQUESTS_PER_DOMAIN: 1 }, [at('a', 1), at('a', 2)]);
    const lease = await nextLease(store);
    let permit;
    void store.acquire('a.test').then((granted) => (permit = granted));
    await store.lease(9);
    expect(permit).toBeUndefined();
    await serve(store, lease);
    expect((await store.lease(9)).leases).toEqual([]);
    await store.release(await until(() => permit), true);
    expect(await drain(store)).toEqual(['2']);
  });

  test('the crawl is finished only when nothing is being seeded, queued or leased', async () => {
    const store = await open({});
    const { seeding, finished } = await store.lease(1);
    await store.stage(seeding, output([at('a', 1)]));
    expect([finished, await store.lease(0)]).toMatchObject([false, { queued: 1, queuedSeeds: 1, finished: false }]);
    const lease = await nextLease(store);
    await store.settle(seeding, output());
    expect(await store.lease(1)).toMatchObject({ queued: 0, queuedSeeds: 0, finished: false });
    await serve(store, lease);
    const last = await store.lease(1);
    expect([last.finished, last.seeding]).toEqual([true, undefined]);
  });
}
