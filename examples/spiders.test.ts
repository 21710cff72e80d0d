// In this folder: node --import jiti/register --test spiders.test.ts
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { makeResponse, runCallback, runContracts, runSpider } from 'tscrapy/testing';
import Books from './spiders/books.js';
import Orders from './spiders/orders.js';

const book = '<h1>Moss</h1><p class="price">€9.50</p>';

test('a book page gives its title', async () => {
  const { items } = await runCallback(Books, 'parseBook', makeResponse(book));
  assert.equal(items[0]?.title, 'Moss');
});

test('the rules lead from the shop to its books', async () => {
  const { items } = await runSpider(Books, {
    pages: { '/': '<p class="product"><a href="/book/1">', '/book/1': book },
  });
  assert.equal(items.length, 1);
});

test('the login still leads to the orders', async () => {
  await runContracts(Orders, { mode: 'offline' });
});
