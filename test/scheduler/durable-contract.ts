import { JsonRequest, Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { range, until } from '../support/crawling.js';
import { at, drain, nextLease, output, pathsOf, schedulerContract, serve } from './contract.js';

/** What a store that outlives its process must do. `place()` gives a function that opens one and the same store. */
export function durableContract(place) {
  schedulerContract(async (settings) => (await (await place())(settings)).store);

  async function seeded(requests) {
    const open = await place();
    const first = await open();
    await first.store.settle((await first.store.lease(0)).seeding, output(requests));
    return { ...first, open, reopen: (settings) => first.close().then(() => open(settings)) };
  }

  describe('a stored request', () => {
    test('keeps all its fields, and values that JSON lacks', async () => {
      const { store, crawler } = await seeded();
      const values = {
        bytes: Buffer.from([0, 255]),
        date: new Date(5),
        map: new Map([[1n, new Set([NaN, undefined])]]),
        url: new URL('http://b.test/'),
        tagged: { $: 'Date', v: 1 },
        text: 'é\0\ud800',
      };
      const request = new JsonRequest('http://a.test/#part', {
        data: { a: 1 },
        headers: { 'X-Twice': ['1', '2'], Referer: null },
        cookies: { id: 1 },
        meta: { values },
        priority: 0.5,
        dontFilter: true,
        callback: crawler.spider.parsePage,
        errback: 'onError',
        cbKwargs: values,
      });
      await store.enqueue(output([request]));
      expect({ ...(await nextLease(store)).request }).toEqual({ ...request, callback: 'parsePage' });
    });

    const loop = {};
    loop.self = loop;
    test.each([
      [at('a', 1, { callback: () => {} }), 'its callback is the function callback. Make it a method of the spider'],
      [at('a', 1, { meta: { list: [{ pattern: /x/ }] } }), 'its meta.list[0].pattern is an instance of RegExp'],
      [Object.assign(at('a', 1), { priority: NaN }), 'its priority is NaN'],
      [at('a', 1, { cbKwargs: loop }), 'its cbKwargs.self is a circular reference'],
      [
        new (class extends Request {
          extra = 1;
        })('http://a.test/1'),
        'its class adds the field extra',
      ],
    ])('that cannot be stored is refused by name, and is not taken as seen: %$', async (request, message) => {
      const { store } = await seeded();
      const { faults } = await store.enqueue(output([request, at('a', 2)]));
      expect(faults).toEqual([
        { request, error: expect.objectContaining({ message: expect.stringContaining(message) }) },
      ]);
      await store.enqueue(output([at('a', 1)]));
      expect(await drain(store)).toEqual(['2', '1']);
    });

    test('whose callback the spider no longer has is set aside', async () => {
      const { store, crawler } = await seeded([at('a', 1, { callback: 'renamed' }), at('a', 2)]);
      await serve(store, await nextLease(store));
      expect([(await store.lease(1)).finished, crawler.stats.getValue('scheduler/set_aside')]).toEqual([true, 1]);
    });
  });

  test('staged output waits for the settle, and goes with a lease that is given back', async () => {
    const { store } = await seeded([at('a', 'page')]);
    const staged = output(
      range(1500).map((n) => at('b', n)),
      [{ n: 1 }],
    );
    const first = await nextLease(store);
    await store.stage(first, staged);
    expect([(await store.lease(9)).queued, await store.takeItems()]).toEqual([0, []]);
    await store.giveBack(first);
    const second = await nextLease(store);
    await store.stage(second, staged);
    await serve(store, second);
    await until(async () => (await store.lease(0)).queued === 1500);
    expect(await store.takeItems()).toEqual([{ n: 1 }]);
  });

  describe('the next run', () => {
    test('finds the queue, the seen set, and the leases that were out', async () => {
      const { store, reopen } = await seeded([at('a', 1), at('a', 2), at('a', 3)]);
      await serve(store, await nextLease(store));
      await nextLease(store);
      const next = (await reopen()).store;
      expect((await next.enqueue(output([at('a', 1)]))).enqueued).toBe(0);
      expect([(await next.lease(0)).seeding, await drain(next)]).toEqual([undefined, ['2', '3']]);
    });

    test('finds the cookies and the pauses', async () => {
      const { store, crawler, reopen } = await seeded([at('a', 'a'), at('b', 'b')]);
      for (const cookie of ['id=1', 'gone=1', 'gone=; Max-Age=0'])
        crawler.cookies.jar('ann').set(cookie, 'http://a.test/');
      await store.pause('a.test', 100);
      const next = await reopen();
      expect(next.crawler.cookies.jar('ann').get('http://a.test/')).toMatchObject([{ name: 'id', value: '1' }]);
      expect(pathsOf((await next.store.lease(9)).leases)).toEqual(['b']);
    });

    test('gets the items that no feed has confirmed', async () => {
      const { store, reopen } = await seeded();
      await store.enqueue(output([], [{ n: 1 }]));
      await store.takeItems();
      await store.confirmItems([]);
      await store.enqueue(output([], [{ when: new Date(2) }]));
      await store.takeItems();
      expect(await (await reopen()).store.takeItems()).toEqual([{ when: new Date(2) }]);
    });

    test('takes other unfiltered seeds for one URL as new', async () => {
      const open = await place();
      const page = (body) => output([at('a', 1, { method: 'POST', body, dontFilter: true })]);
      const first = await open();
      await first.store.stage((await first.store.lease(0)).seeding, page('1'));
      await first.close();
      const { store } = await open();
      await store.settle((await store.lease(0)).seeding, page('2'));
      expect(await drain(store)).toEqual(['1', '1']);
    });

    test('seeds again if seeding was cut short, and repeats no seed', async () => {
      const open = await place();
      const seeds = (count) =>
        output(
          range(count).map(() => at('a', 1, { dontFilter: true })),
          range(count).map(() => ({})),
        );
      const first = await open();
      await first.store.stage((await first.store.lease(0)).seeding, seeds(2));
      await first.close();
      const { store } = await open();
      await store.settle((await store.lease(0)).seeding, seeds(3));
      expect([await drain(store), await store.takeItems()]).toEqual([
        ['1', '1', '1'],
        [{}, {}, {}],
      ]);
    });
  });
}
