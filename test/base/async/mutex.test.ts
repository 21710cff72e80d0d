import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Mutex } from '../../../src/base/async/mutex.js';

test('operations run one at a time, in order, and return their own results', async () => {
  const mutex = new Mutex();
  const events = [];
  const operation = (name) => async () => {
    events.push(`start ${name}`);
    await nextTurn();
    events.push(`end ${name}`);
    return name;
  };
  expect(await Promise.all([mutex.run(operation('a')), mutex.run(operation('b'))])).toEqual(['a', 'b']);
  expect(events).toEqual(['start a', 'end a', 'start b', 'end b']);
});

test('a failure rejects only its own operation', async () => {
  const mutex = new Mutex();
  const failed = mutex.run(() => {
    throw new Error('broken');
  });
  const next = mutex.run((...args) => args);
  await expect(failed).rejects.toThrow('broken');
  expect(await next).toEqual([]);
});

test('onIdle waits for the last operation, even one that fails', async () => {
  const mutex = new Mutex();
  await mutex.onIdle();
  let hasEnded = false;
  void mutex.run(async () => {
    await nextTurn();
    hasEnded = true;
    throw new Error('broken');
  });
  await mutex.onIdle();
  expect(hasEnded).toBe(true);
});

test("an operation runs in its caller's async context", async () => {
  const mutex = new Mutex();
  const context = new AsyncLocalStorage();
  const results = ['a', 'b'].map((name) => context.run(name, () => mutex.run(() => context.getStore())));
  expect(await Promise.all(results)).toEqual(['a', 'b']);
});
