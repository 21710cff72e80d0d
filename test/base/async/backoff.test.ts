import { expect, test, vi } from 'vitest';
import { exponentialBackoff, withJitter } from '../../../src/base/async/backoff.js';

test('the delay doubles up to its maximum', () => {
  expect([0, 1, 2, 3, 5000].map((doublings) => exponentialBackoff(2, doublings, 10))).toEqual([2, 4, 8, 10, 10]);
});

test('many doublings make neither NaN nor Infinity', () => {
  expect(exponentialBackoff(0, 5000, 10)).toBe(0);
  expect(exponentialBackoff(1, 5000, Infinity)).toBeLessThan(Infinity);
});

test.each([
  [0, 5],
  [0.5, 10],
  [1, 15],
])('with the random number %d, jitter makes 10 into %d', (random, expected) => {
  vi.spyOn(Math, 'random').mockReturnValue(random);
  expect(withJitter(10)).toBe(expected);
});
