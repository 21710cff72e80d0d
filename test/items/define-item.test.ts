import { join } from 'node:path';
import { defineItem, ItemLoader, Response, TakeFirst, ToNumber } from 'tscrapy';
import { runCallback } from 'tscrapy/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { folder, read, run, spiderWith } from '../support/crawling.js';
import { site } from '../support/site.js';

const Product = defineItem(
  z.object({
    name: z.string(),
    price: z.number(),
    stock: z.number().default(1),
    offers: z.array(z.object({ price: z.number() })).optional(),
  }),
  { name: 'Product', fields: { price: { input: ToNumber(), serializer: (price) => `$${price.toFixed(2)}` } } },
);

test('an invalid item is dropped, counted and logged with its field, and the rest go on', async () => {
  const { url } = await site({ '/': '<h1>Tea</h1><b>$1,200.5</b>' });
  function* parse(response) {
    yield Product({ name: 'Bad', price: 1, offers: [{ price: 1 }, { price: 'free' }] });
    const loader = new ItemLoader({ response, item: Product, defaultOutputProcessor: TakeFirst() });
    yield loader.addCss('name', 'h1::text').addCss('price', 'b::text').addCss('stock', 'i::text').loadItem();
    yield { plain: true };
  }
  const { items, stats, warnings, errors } = await run({ startUrls: [url], parse });
  expect(items).toEqual([{ name: 'Tea', price: '$1200.50', stock: 1 }, { plain: true }]);
  expect(warnings).toEqual([expect.stringContaining('Product is not valid. offers[1].price:')]);
  expect(errors).toEqual([]);
  expect(stats).toMatchObject({ 'item_dropped_reasons_count/InvalidItem': 1, 'item_invalid_count/offers.price': 1 });
});

test.each([false, true])('pipelines get values, and feeds their serialised form (JOBDIR: %s)', async (stored) => {
  const root = folder();
  const { url } = await site({ '/': 'hi' });
  const seen = [];
  const pipeline = {
    processItem: (item) => {
      seen.push(Product.is(item));
      return { ...item, price: item.price * 2 };
    },
  };
  await run(
    {
      startUrls: [url],
      middlewares: [{ processItem: (item) => ({ ...item }) }],
      parse: () => Product({ name: 'Tea', price: 2 }),
    },
    { FEEDS: { [join(root, 'a.csv')]: {} }, ITEM_PIPELINES: [pipeline], JOBDIR: stored ? join(root, 'job') : null },
  );
  expect(seen).toEqual([true]);
  expect(read(root, 'a.csv').trim().split(/\r?\n/)).toEqual(['name,price,stock', 'Tea,$4.00,1']);
});

test('a serialiser or a schema that throws costs its item, as an error', async () => {
  const fail = () => null.field;
  const A = defineItem(z.object({ a: z.number() }), { fields: { a: { serializer: fail } } });
  const B = defineItem({ '~standard': { validate: fail } });
  const parse = () => [A({ a: 1 }), B({}), { last: 1 }];
  const { items, errors } = await run({ startUrls: ['data:,'], parse }, { CLOSESPIDER_ITEMCOUNT: 1 });
  expect(items).toEqual([{ last: 1 }]);
  expect(errors).toEqual([expect.stringContaining('field "a"'), expect.stringContaining('The schema failed')]);
});

test('a callback under test has its items checked', async () => {
  const spider = spiderWith({ parse: () => Product({ name: 'Tea' }) });
  await expect(runCallback(spider, 'parse', new Response('data:,'))).rejects.toThrow('Product is not valid. price');
});

test('a wrong definition is refused', () => {
  expect(() => defineItem({ name: z.string() })).toThrow('Standard Schema');
  expect(() => defineItem(z.object({}), { fields: { a: { serialiser: String } } })).toThrow('Did you mean serializer?');
});
