import { DropItem } from 'tscrapy';
import { expect, test } from 'vitest';
import { range, run } from '../support/crawling.js';

const numbers = (count) => ({ startRequests: () => range(count).map((n) => ({ n })) });

test('a dropped or failing item goes no further, and the others do', async () => {
  class Check {
    processItem(item) {
      if (item.n === 0) throw new DropItem('zero');
      if (item.n === 1) throw new Error('boom');
      return item.n === 2 ? undefined : item;
    }
  }
  const reached = [];
  const last = {
    processItem: (item) => {
      reached.push(item);
      return item;
    },
  };
  const { items, stats, errors } = await run(numbers(4), { ITEM_PIPELINES: [Check, last] });
  expect([items, reached]).toEqual([[{ n: 3 }], [{ n: 3 }]]);
  expect(stats).toMatchObject({ item_dropped_count: 1, item_error_count: 2, item_scraped_count: 1 });
  expect(errors).toEqual([
    'Check failed on an item: boom',
    'Check failed on an item: processItem returned undefined. Return the item, or throw DropItem.',
  ]);
});

test('CONCURRENT_ITEMS bounds the items in the pipelines', async () => {
  let active = 0;
  let most = 0;
  const slow = {
    async processItem(item) {
      most = Math.max(most, ++active);
      await new Promise((resolve) => setTimeout(resolve, 2));
      active -= 1;
      return item;
    },
  };
  const { items } = await run(numbers(20), { ITEM_PIPELINES: [slow], CONCURRENT_ITEMS: 3 });
  expect([items.length, most]).toEqual([20, 3]);
});
