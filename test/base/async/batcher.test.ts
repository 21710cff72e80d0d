import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { afterNextTurn, Batcher } from '../../../src/base/async/batcher.js';

/** A batcher whose batches end only when the test says so. */
function controlledBatcher(options?) {
  const batches = [];
  const batcher = new Batcher(
    (values) => new Promise((resolve, reject) => batches.push({ values, resolve, reject })),
    options,
  );
  return { batcher, batches };
}

test('the values of one turn share a batch and its result', async () => {
  const batcher = new Batcher((values) => values.join('+'));
  expect(await Promise.all([batcher.add(1), batcher.add(2)])).toEqual(['1+2', '1+2']);
  expect(await batcher.add(3)).toBe('3');
});

test('maxSize splits the values in order', async () => {
  const batcher = new Batcher((values) => values.join('+'), { maxSize: 2 });
  const results = await Promise.all([1, 2, 3, 4, 5].map((value) => batcher.add(value)));
  expect(results).toEqual(['1+2', '1+2', '3+4', '3+4', '5']);
});

test('values that arrive during a batch wait for it, and its failure does not stop them', async () => {
  const { batcher, batches } = controlledBatcher();
  const first = batcher.add('a');
  batcher.flush();
  const second = batcher.add('b');
  void batcher.add('c');
  batcher.flush();
  await nextTurn();
  expect(batches.map(({ values }) => values)).toEqual([['a']]);

  batches[0].reject(new Error('broken'));
  await expect(first).rejects.toThrow('broken');
  await nextTurn();
  expect(batches[1].values).toEqual(['b', 'c']);
  batches[1].resolve('done');
  expect(await second).toBe('done');
});

test('flush completes a synchronous batch at once, and its old schedule starts no later batch', () => {
  const starts = [];
  const processed = [];
  const batcher = new Batcher((values) => processed.push(values), { schedule: (start) => starts.push(start) });
  void batcher.add('a');
  batcher.flush();
  expect([processed, batcher.isIdle]).toEqual([[['a']], true]);

  void batcher.add('b');
  starts[0]();
  expect(processed).toEqual([['a']]);
  starts[1]();
  expect(processed).toEqual([['a'], ['b']]);
});

test('a synchronous error rejects the batch', async () => {
  const batcher = new Batcher(() => {
    throw new Error('broken');
  });
  await expect(batcher.add(1)).rejects.toThrow('broken');
  expect(batcher.isIdle).toBe(true);
});

test('onIdle waits for the running batch and the waiting one, even if they fail', async () => {
  const processed = [];
  const batcher = new Batcher(async (values) => {
    await nextTurn();
    processed.push(...values);
    throw new Error('broken');
  });
  await batcher.onIdle();
  const results = [batcher.add('a')];
  batcher.flush();
  results.push(batcher.add('b'));
  const settled = Promise.allSettled(results);
  expect(batcher.isIdle).toBe(false);
  await batcher.onIdle();
  expect([processed, batcher.isIdle]).toEqual([['a', 'b'], true]);
  await settled;
});

test('afterNextTurn lets a value of the next turn join the batch', async () => {
  const batcher = new Batcher((values) => values, { schedule: afterNextTurn });
  const result = batcher.add('a');
  await nextTurn();
  void batcher.add('b');
  expect(await result).toEqual(['a', 'b']);
});
